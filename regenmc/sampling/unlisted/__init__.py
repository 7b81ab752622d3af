"""Sample paths of a model that is given by a step function, and whose states are never listed.

`walk` is the entry point. It takes steps with a `steppers.Stepper`, and finds rewards and sets with the rules that
`states` makes from what the user wrote. Steps and rules are compiled where Numba can compile them, but their meaning
is always what they do in Python. `comparison` explains how that is enforced.
"""
