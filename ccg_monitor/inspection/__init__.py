"""What is in a log, and parameters to start from."""
