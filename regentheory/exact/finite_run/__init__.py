"""Exact results for a run of a given length."""
