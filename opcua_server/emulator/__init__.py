"""A stand-in for a PLC: the twin's physics and the function block's logic, on either protocol."""
