"""A finished run, its plots, and the difference between two runs."""
