"""A message of a sensor in, a view out: what it shows, and whether that can be believed."""
