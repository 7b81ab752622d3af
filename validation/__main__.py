"""Run every family of checks."""

from validation import (
    best_coverage,
    finite_runs,
    fixed_time,
    hitting_times,
    joint_limit,
    modified_chain,
    other_quantities,
    second_moments,
    sigma2,
    step_models,
    timed_runs,
)
from validation.bench import main

FAMILIES = (
    joint_limit,
    best_coverage,
    second_moments,
    sigma2,
    finite_runs,
    hitting_times,
    fixed_time,
    other_quantities,
    modified_chain,
    step_models,
    timed_runs,
)

if __name__ == "__main__":
    raise SystemExit(main([family.validate for family in FAMILIES]))
