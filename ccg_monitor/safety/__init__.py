"""Limits, zones, obstacles and footprints: a tube in, a margin out."""
