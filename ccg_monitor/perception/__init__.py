"""Sensors' messages in; occupied, free and unseen space, and the things that move, out."""
