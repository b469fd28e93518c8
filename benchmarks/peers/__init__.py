"""The solvers that are compared, and the work that they are given."""
