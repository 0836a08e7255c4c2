"""The model predictive controller, and the studies that run it offline."""
