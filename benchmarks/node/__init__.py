"""The running node over real DDS."""
