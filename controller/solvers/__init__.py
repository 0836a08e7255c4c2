"""The solvers of the planning problem, and the worker processes that hold the MILP ones."""
