"""Noise models, and the pullback from data to a set of models."""
