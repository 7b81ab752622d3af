"""Accumulate sample paths into running sums, which take constant memory and can be merged.

`accumulator.py` is the place to start. It cuts each block of steps into excursions (`splitting.py`), adds these to
the sums that the estimators asked for, and returns a `Summary` (`summary.py`).
"""
