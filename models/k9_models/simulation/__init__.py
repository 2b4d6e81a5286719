"""Simulated dogs. Everything here is seeded, and nothing is fitted to a recording."""
