"""What becomes of a radio packet, from the service's own radio or from a relay."""
