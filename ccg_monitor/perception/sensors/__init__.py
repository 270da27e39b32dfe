"""One model per type of sensor: a message in, a view out."""
