"""The rules that decide whether an estimate is `reliable`.

Each rule is a function from plain statistics to a `Diagnosis`, or to a `ReliabilityWarning`. A rule can mark an
estimate as unreliable, but never changes its value or its interval. docs/reference/intervals.md has the table that
shows which rules apply to which source of cycles.

- `thresholds` has every number that the rules use, and says where each came from.
- `normality` asks whether there are enough cycles for the central limit theorem.
- `independence` tests whether the cycles are independent and identically distributed.
- `start_up` looks for the bias that comes from the way in which runs begin and end.
- `batch_means`, `replications` and `quantiles` have the rules for those estimators.
- `controls` tests the stated means of control variates, and the fit of their coefficients.
- `mixing` and `rare_events` compare a run with what its model says that it should have seen.
- `weighted_cycles` has the rules for the estimates of rare events.
- `same_path` asks whether the two sides of a difference are independent.
"""
