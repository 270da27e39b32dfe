"""A safety monitor that learns the set of models that fit a robot's data."""
