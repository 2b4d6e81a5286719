"""The harness: sample, detect, frame. Runs on MicroPython and, unchanged, on CPython."""
