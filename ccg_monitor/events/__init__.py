"""`ccg-monitor events`: the journals of a fleet."""
