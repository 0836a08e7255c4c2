"""How to reach a PLC: the tag map, and a driver for each protocol."""
