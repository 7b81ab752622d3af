"""`regen check` with several estimators, lengths and return states."""

import regenmc as mc
import regentheory as rt


def test_lengths_and_states_reach_compare(regen):
    line = "check queue --estimator standard --estimator standard@2 --state 0 --cycles 5,10 --replications 50 --seed 1"
    rows = regen.json(line)["estimators"]
    same = mc.compare(["standard", {"state": 2}], rt.models.queue(), state=0, cycles=[5, 10], replications=50, rng=1)
    assert [(row["cycles"], row["state"]) for row in rows] == [(5, 0), (5, 2), (10, 0), (10, 2)]
    assert [row["bias"] for row in rows] == [row.bias for row in same.estimators]
