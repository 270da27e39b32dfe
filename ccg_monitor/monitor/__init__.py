"""The monitor: stamped samples in, verdicts out. It has no ROS, no files and no clock of its own."""
