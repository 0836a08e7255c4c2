"""Offline runs of the controller: simulations, baselines, comparisons and benchmarks."""
