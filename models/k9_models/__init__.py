"""The science: arrays in, results out. No network, no printing, no plots."""
