"""Times solvers on the same states, for `compare` and `bench`."""
