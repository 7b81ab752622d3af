"""Iterative solvers in floats, for chains that elimination would fill in."""
