"""Matches views against the map, and learns from that when and where a sensor measures."""
