"""`ccg-monitor brakes`: measured and assumed stops of one robot or a fleet."""
