"""The one object that wires the parts together, and its verdict."""
