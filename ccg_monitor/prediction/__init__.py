"""A history in, a tube out: the window, the online fit, future commands, audit and calibration."""
