"""Alerts and summaries over a transparent serial radio. See docs/reference/radio.md.

A `messages` body is sealed by `cipher` into a packet, and `framing` marks where a packet ends.
`sender` decides what a gateway sends and when, within an `airtime` budget. Only `port` does I/O.
"""
