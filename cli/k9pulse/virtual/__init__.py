"""A harness without hardware: the real firmware, on modelled sensors."""
