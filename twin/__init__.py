"""The plant: its file, its signals, its physics and its own control logic."""
