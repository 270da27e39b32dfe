"""Clocks, and the history of states and commands."""
