"""The gateway runs the service's alert rules on its own dog, so that they need no coverage.

`window` turns entries into seconds, `evaluator` runs the rules on them, and `monitor` is the thread
that drives the `pins` and the radio by the result. The service stays the record.
"""
