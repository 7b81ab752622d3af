"""Exact results for a run of finite length.

Over a fixed time, `horizon` and `time_average` rest on `transient`, which chooses among the methods in `stepping`,
`doubling` and `extrapolating`. All three work on the uniformised chain in `ticks`.

After a fixed number of cycles, `bias` rests on `cycle_errors`. The moments of an estimator are written as integrals
(`expansions`) of a cycle's Laplace transforms (`cycle_transforms`), and `integrals` evaluates them.

For an estimator that is written as a formula, `bias` rests on `formula_errors`. That takes the expansion in 1/m from
`formula_terms`, and the same integrals, where they apply, from `formula_integrals`.
"""
