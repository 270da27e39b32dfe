"""Events: what the guard did and what the monitor warned of, and why."""
