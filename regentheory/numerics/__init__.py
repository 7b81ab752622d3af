"""The four arithmetics, their linear solvers, the moments of a passage, and support for compiled kernels."""
