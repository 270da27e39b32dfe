"""Bags, tables and ULog files as one stream of messages. ``opening.open_log`` is the way in."""
