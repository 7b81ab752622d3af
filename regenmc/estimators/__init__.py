"""The estimators. Each is a function of the sums that a run keeps, and none sees the model or an exact value.

Begin with `contract`, which defines a quantity and a method, and `specification`, which defines the protocol that
every estimator follows. The module `registry` lists them all.
"""
