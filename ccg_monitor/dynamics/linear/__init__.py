"""Any state vector: the kind itself, and the two ways in which it is learned."""
