"""`regen check` with several estimators, lengths and return states."""

import regenmc as mc
import regentheory as rt


def test_lengths_and_states_reach_compare(regen):
    line = "check queue --estimator standard --estimator standard@2 --state 0 --cycles 5,10 --replications 50 --seed 1"
    rows = regen.json(line)["estimators"]
    same = mc.compare(["standard", {"state": 2}], rt.models.queue(), state=0, cycles=[5, 10], replications=50, rng=1)
    assert [(row["cycles"], row["state"]) for row in rows] == [(5, 0), (5, 2), (10, 0), (10, 2)]
    assert [row["bias"] for row in rows] == [row.bias for row in same.estimators]


def test_a_sweep_tells_lengths_and_states_apart():
    def study(queue):
        return mc.compare([{"state": 0}, {"state": 1}], queue, cycles=[5, 10], replications=20, rng=1)

    swept = rt.sweep(study, "queue:service=4,servers=1,capacity=3", {"arrival": [1, 2]})
    headings = [line.split()[:4] for line in str(swept).splitlines() if line.startswith("arrival")]
    assert len(headings) > 1
    assert all(heading == ["arrival", "estimator", "cycles", "state"] for heading in headings)
    _, labels = swept.plot().axes[0].get_legend_handles_labels()
    assert {f"estimator=standard, cycles={m}, state={x}" for m in (5, 10) for x in (0, 1)} <= set(labels)
