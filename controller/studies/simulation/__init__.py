"""The closed loop offline, and what is counted and kept of it."""
