"""Finds and follows what moves."""
