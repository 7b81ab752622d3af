"""Exact results for a run of finite length.

Over a fixed time, `horizon` and `time_average` rest on `transient`, which chooses among the methods in `stepping`,
`doubling` and `extrapolating`. All three work on the uniformised chain in `ticks`.

After a fixed number of cycles, `bias` rests on `cycle_errors`. The moments of an estimator are written as integrals
(`expansions`) of a cycle's Laplace transforms (`cycle_transforms`), and `integrals` evaluates them.
"""
