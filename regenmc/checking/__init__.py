"""Compare estimators with exact values. This is the only layer in which a result rests on both simulation and theory.

A `Trial` is an estimator on a model, ready to be replicated, and its `Truth` is what theory says about it. The public
functions `check`, `compare`, `bias_order` and `expectation` each build on those two.
"""
