"""A tube in, a finding out: sources, zones and limits."""
