"""Running a log through the monitor, and the files and the report that come of it."""
