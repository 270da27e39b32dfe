"""Rigid motions, polygons, and a body swept along a tube."""
