"""Servers, boards and faults that the tests and benchmarks set up, all on loopback."""
