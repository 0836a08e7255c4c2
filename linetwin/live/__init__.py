"""The processes behind `run`, `serve` and `control`: wiring, supervision and the status display."""
