"""`Run.extend`, and a checkpoint that is given a greater length."""

import itertools

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt

pytestmark = pytest.mark.usefixtures("small_chunks")

FIRST = [{"cycles": 1_500}, {"time": 2_000}, {"time": 3}, {"transitions": 5_000}, {"precision": 0.04}]
ADDED = [{"cycles": 7}, {"cycles": 2_000}, {"time": 1.5}, {"time": 3_000}, {"transitions": 4_000}, {"precision": 0.015}]


@pytest.mark.parametrize(("first", "added"), list(itertools.product(FIRST, ADDED)), ids=str)
def test_an_extended_run_begins_with_the_original_and_is_what_its_checkpoint_gives(first, added, chain, path):
    run = mc.simulate(chain, **first, rng=3, checkpoint=path)
    before = run.to_dict()
    longer = run.extend(**added)
    assert run.to_dict() == before

    old, new = run.to_cycles(), longer.to_cycles()
    assert len(new) == longer.cycles
    assert new.lengths[: len(old)] == pytest.approx(old.lengths, rel=1e-12)
    total = longer.provenance["options"]
    assert total.keys() == added.keys()
    if "cycles" in added:
        assert longer.cycles == total["cycles"] == run.cycles + added["cycles"]
        assert longer.estimate == pytest.approx(new.rewards.sum() / new.lengths.sum(), rel=1e-12)
    elif "transitions" in added:
        assert longer.transitions == total["transitions"] == run.transitions + added["transitions"]
    elif "time" in added:
        assert longer._source.elapsed(by_steps=False) == pytest.approx(total["time"], rel=1e-12)
        if "transitions" not in first:
            assert total["time"] == pytest.approx(first.get("time", old.lengths.sum()) + added["time"], rel=1e-12)
    else:
        low, high = longer.interval()
        assert (high - low) / 2 <= added["precision"] * longer.estimate

    assert longer.provenance["earlier_lengths"] == [first]
    assert mc.simulate(chain, **total, checkpoint=path).to_dict() == longer.to_dict()


def test_an_extension_draws_new_random_numbers(chain):
    lengths = mc.simulate(chain, cycles=900, rng=1).extend(cycles=900).extend(cycles=900).to_cycles().lengths
    assert len(np.unique(lengths)) == 2_700


def test_a_kill_during_an_extension_changes_nothing(chain, path, every_version):
    call = {"model": chain, "quantile": 0.6, "checkpoint": path}
    mc.simulate(**call, cycles=1_500)
    every_version.clear()
    longer = mc.simulate(**call, time=5_000)
    for version in every_version[:]:
        path.write_bytes(version)
        assert mc.simulate(**call, time=5_000).to_dict() == longer.to_dict()


@pytest.mark.parametrize(("name", "reached"), [("cycles", "3,000 cycles"), ("time", "a time of 3000")])
def test_a_shorter_length_is_refused(name, reached, chain, path):
    mc.simulate(chain, **{name: 3_000}, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(rt.InputError, match=f"already reached {reached}"):
        mc.simulate(chain, **{name: 2_999}, checkpoint=path)
    with pytest.raises(rt.InputError, match="already reached"):
        mc.simulate(chain, transitions=10, checkpoint=path)
    assert path.read_bytes() == before


def test_a_coarser_precision_is_answered_by_the_run_as_it_stands(chain, path):
    fine = mc.simulate(chain, precision=0.015, checkpoint=path)
    assert mc.simulate(chain, precision=0.1, checkpoint=path) == fine == fine.extend(precision=0.1)


def test_a_length_that_was_too_ambitious_can_be_lowered(chain, path):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        mc.simulate(chain, cycles=10**9, checkpoint=path, progress=interrupt)
    so_far = stopped.value.result
    run = mc.simulate(chain, cycles=so_far.cycles + 500, checkpoint=path)
    assert run.provenance["earlier_lengths"] == [{"cycles": 10**9, "stopped_at": so_far.cycles}]
    assert not run.partial
    assert so_far.extend(cycles=500) == run


def test_batch_means_are_extended_to_the_run_of_the_total_length(chain):
    run = mc.simulate(chain, time=3_000, method="batch-means", rng=1)
    total = mc.simulate(chain, time=5_000, method="batch-means", rng=1)
    assert run.extend(time=2_000).to_dict() == total.to_dict()
    assert run.extend(precision=0.01).transitions > run.transitions
    with pytest.raises(rt.InputError, match="no cycles"):
        run.extend(cycles=10)


def test_several_outputs_are_extended_together_or_one_at_a_time(chain, path):
    call = {"outputs": {"level": "x", "top": "x == 3"}, "checkpoint": path}
    first = mc.simulate(chain, time=2_000, **call)
    together = mc.simulate(chain, time=5_000, **call)
    alone = first.outputs["top"].extend(time=3_000)
    assert alone.estimate == pytest.approx(together.outputs["top"].estimate, rel=1e-12)
    assert together.provenance["earlier_lengths"] == [{"time": 2_000}]


def test_weighted_cycles_are_extended_by_cycles_but_have_no_time(chain):
    run = mc.simulate(chain, target=3, state=0, importance="auto", cycles=500, rng=1)
    longer = run.extend(cycles=1_500)
    assert longer.cycles == 2_000
    assert longer.standard_error == pytest.approx(run.standard_error / 2, rel=0.3)
    with pytest.raises(rt.InputError, match="Extend this run by"):
        run.extend(time=5)


def test_what_cannot_be_extended_is_refused(chain):
    with pytest.raises(rt.InputError, match="Only a simulated run"):
        mc.trace([0, 1, 0, 1, 0], state=0).extend(cycles=5)
    run = mc.simulate(chain, cycles=10)
    for bad in ({}, {"cycles": 5, "time": 1}, {"cycles": 0}, {"time": -1}):
        with pytest.raises(rt.InputError):
            run.extend(**bad)
