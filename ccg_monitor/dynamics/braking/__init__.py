"""How far a ground robot needs to stop: its slowdowns are measured, and the weakest of them bound the next."""
