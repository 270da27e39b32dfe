"""The simulated robots of the demo, the tests and the benchmarks."""
