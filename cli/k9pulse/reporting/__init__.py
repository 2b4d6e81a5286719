"""The report on a recording."""
