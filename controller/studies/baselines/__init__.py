"""The local switches, as set and at their best, to measure a saving against."""
