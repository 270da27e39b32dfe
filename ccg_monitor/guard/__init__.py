"""A command, a predictor and surroundings in; a decision out."""
