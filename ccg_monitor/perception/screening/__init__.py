"""Leaves out of a view what holds no information on the surroundings."""
