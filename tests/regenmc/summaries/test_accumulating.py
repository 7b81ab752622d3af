"""Accumulated sums against plain Python sums over the same steps, however those are cut into blocks."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from regenmc.sampling.steps import RETURN_STATE, StepBlock, Steps
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, Centre
from regenmc.summaries.splitting import SKIPPED, ExcursionSplitter, Quotas
from regenmc.summaries.summary import RequiredSums
from regentheory.chains.chain import RewardArrays

SIZE, LANES, LENGTH = 4, 3, 600
CYCLES, OWNERS = np.array([[5, 1, 30], [12, 2, 1], [0, 3, 21]]), np.array([[0, SKIPPED, 1], [1, 2, 0], [2, SKIPPED, 1]])
QUOTAS = Quotas.of(np.repeat(np.arange(LANES), 3), CYCLES.ravel(), OWNERS.ravel(), LANES, 4)


class Case:
    """Random paths on the complete graph, whose edge from i to j is SIZE·i + j."""

    def __init__(self, destinations, holding, seed=0):
        rng = np.random.default_rng(seed)
        self.rate, self.impulse, self.mean, variance = rng.uniform(0.5, 2, (4, SIZE**2))
        self.variance = variance if holding == "mean" else np.zeros(SIZE**2)
        nodes = np.c_[np.zeros(LANES, int), rng.integers(SIZE, size=(LANES, LENGTH))]
        self.edges = (SIZE * nodes[:, :-1] + nodes[:, 1:]).astype(np.int32)
        self.holding_ratio = rng.exponential(size=self.edges.shape) if holding == "real" else None
        rewards = {REWARD: RewardArrays(self.rate, self.impulse)}, {REWARD: self.rate - 1}
        self.steps = Steps(
            np.tile(destinations, SIZE), self.mean, *rewards, variance, departures=np.repeat(destinations, SIZE)
        )
        self.functional = AdditiveFunctional(
            (REWARD, TIME), centres=((REWARD, Centre(1, 0.25)),), corrected=holding == "mean"
        )

    def accumulated(self, keep, destinations, block, expected_steps=0, stride=None):
        accumulator = CycleAccumulator(self.functional, QUOTAS, keep, destinations, expected_steps)
        holding_ratio = None if self.holding_ratio is None else self.holding_ratio.ravel()
        steps, strides = self.steps, None
        if stride:
            paths, strides = np.unique(self.edges.reshape(-1, stride), axis=0, return_inverse=True)
            steps, strides = steps._replace(strides=paths), strides.ravel().astype(np.int32)
        for start in range(0, LENGTH, block):
            lanes = accumulator.unfinished_lanes()
            bounds = LENGTH * lanes[:, None] + (start, min(start + block, LENGTH))
            accumulator.add(StepBlock(lanes, bounds, self.edges.ravel(), holding_ratio, steps, strides))
        assert not len(accumulator.unfinished_lanes())
        return accumulator

    def excursions(self, whole_cycles):
        """Each one's run, origin, destination, number of steps, components, and their covariances."""
        for lane in range(LANES):
            owners, origin, total, spread, count = list(np.repeat(OWNERS[lane], CYCLES[lane])), RETURN_STATE, 0, 0, 0
            for step, edge in enumerate(self.edges[lane]):
                rates = np.array([self.rate[edge] - 1.25, 1])
                time = self.mean[edge] * (1 if self.holding_ratio is None else self.holding_ratio[lane, step])
                total, count = total + rates * time + (self.impulse[edge], 0), count + 1
                spread, destination = (
                    spread + np.outer(rates, rates) * self.variance[edge],
                    self.steps.destinations[edge],
                )
                if owners and (destination == RETURN_STATE or (destination > 0 and not whole_cycles)):
                    if owners[0] != SKIPPED:
                        yield owners[0], origin, destination, count, total, spread
                    owners, origin, total, spread, count = (
                        owners[int(destination == RETURN_STATE) :],
                        destination,
                        0,
                        0,
                        0,
                    )

    def assert_sums(self, found, whole_cycles):
        wanted, terms = defaultdict(float), self.functional.monomials.terms
        for *key, _, total, spread in self.excursions(whole_cycles):
            values = [total[list(f)].prod() + (spread[f] if len(f) == 2 else 0) for f in terms]
            wanted[tuple(key)] += np.outer(values, values)
        rows = np.flatnonzero(found.total())
        assert [tuple(key) for key in found.keys[rows]] == sorted(wanted)
        for (i, first), (j, second) in product(enumerate(terms), repeat=2):
            assert found.total(first, second)[rows] == pytest.approx([wanted[key][i, j] for key in sorted(wanted)])


@pytest.mark.parametrize("holding", ["constant", "real", "mean"])
@pytest.mark.parametrize("block", [1, 7, LENGTH])
@pytest.mark.parametrize(("destinations", "below"), [([0, 2, -1, 1], 3), ([0, 2**62 + 1, -1, 99], 2**63)])
def test_cycles_and_pairs(destinations, below, block, holding):
    case = Case(destinations, holding)
    summary = case.accumulated(RequiredSums.CYCLES | RequiredSums.PAIRS, below, block).summary()
    case.assert_sums(summary.by_cycle, whole_cycles=True)
    case.assert_sums(summary.by_pair, whole_cycles=False)
    case.assert_sums(case.accumulated(RequiredSums.CYCLES, below, block).summary().by_cycle, whole_cycles=True)
    runs, *_, counts = np.array([row[:4] for row in case.excursions(whole_cycles=True)]).T
    assert summary.cycles.tolist() == [6, 63, 2, 0]
    assert summary.transitions.tolist() == np.bincount(runs, counts, 4).tolist()


@pytest.mark.parametrize("cuts", [[0], [0, 5]])
def test_lanes_cut_together_give_the_records_of_each_alone(cuts):
    """The first lane of a block takes the loop without a branch. After long cycles, later lanes take the other."""
    case, lanes = Case([0, 1, 2, 3], "real"), np.arange(LANES)
    destinations, table = np.where(np.isin(np.arange(SIZE**2), cuts), 0, -1), case.functional.table(case.steps, True)

    def records(groups):
        splitter, found = ExcursionSplitter(case.functional, QUOTAS, whole_cycles=True), []
        for some in groups:
            bounds = LENGTH * some[:, None] + (0, LENGTH)
            cut = splitter.cut(some, bounds, case.edges.ravel(), case.holding_ratio.ravel(), table, destinations)
            found += cut.values.tolist()
        return found, splitter.carried.tolist(), splitter.steps.tolist()

    assert records([lanes]) == records(lanes[:, None])


@pytest.mark.parametrize("holding", ["constant", "real", "mean"])
def test_counting_edges_gives_the_same_sums(holding):
    case = Case([0, 1, 2, 3], holding)
    accumulator = case.accumulated(RequiredSums.CYCLES | RequiredSums.PAIRS, 4, 50, expected_steps=1e6)
    assert (accumulator.edge_counts is None) == (holding == "real")
    summary = accumulator.summary()
    case.assert_sums(summary.by_pair, whole_cycles=False)
    case.assert_sums(summary.by_cycle, whole_cycles=True)


@pytest.mark.parametrize("holding", ["constant", "mean"])
@pytest.mark.parametrize(("stride", "block"), [(2, 6), (4, 4), (4, 20), (4, 40)])
@pytest.mark.parametrize("destinations", [[0, -1, 1, -1], [0, 2, -1, 1], [0, 1, 2, 3]])
def test_adding_whole_strides_gives_the_same_sums(destinations, stride, block, holding):
    keep = (
        RequiredSums.CYCLES
        | RequiredSums.PAIRS
        | (RequiredSums.HEAD_TAIL if max(destinations) == 1 else RequiredSums(0))
    )
    for seed in (block, block + 1):
        case = Case(destinations, holding, seed)
        accumulator = case.accumulated(keep, max(destinations) + 1, block, 1e6, stride)
        assert accumulator.cycle_strides.counts.sum() > 10
        assert RequiredSums.HEAD_TAIL in keep or accumulator.pair_strides.counts.sum() > 10
        fast, plain = accumulator.summary(), case.accumulated(keep, max(destinations) + 1, block).summary()
        case.assert_sums(fast.by_pair, whole_cycles=False)
        case.assert_sums(fast.by_cycle, whole_cycles=True)
        assert np.array_equal(fast.transitions, plain.transitions)
        for a, b in product(range(2), repeat=2) if fast.head_tail else ():
            assert fast.head_tail.around(a, b) == pytest.approx(plain.head_tail.around(a, b))


@pytest.mark.parametrize("block", [1, 7, LENGTH])
def test_links_and_kept_excursions_follow_the_path_across_lanes_and_blocks(block):
    cases = [Case([0, -1, 1, -1], "constant", seed) for seed in (1, 2)]
    first, second = (
        case.accumulated(RequiredSums.PAIRS | RequiredSums.HEAD_TAIL | RequiredSums.EXCURSIONS, 2, block).summary()
        for case in cases
    )
    joined = first + second
    kept = joined.excursions()
    for run in range(3):
        path = [row for case in cases for row in case.excursions(whole_cycles=False) if row[0] == run]
        assert kept.destinations[kept.run == run].tolist() == [row[2] for row in path]
        assert kept.values[kept.run == run] == pytest.approx(np.array([row[4] for row in path]))
        heads, tails = (np.array([row[4] for row in path if row[1:3] == pair]) for pair in ((0, 1), (1, 0)))
        for a, b in product(range(2), repeat=2):
            assert joined.head_tail.around(a, b)[run] == pytest.approx(heads[:, a] @ np.roll(tails[:, b], 1))
        assert joined.by_pair.by_run(joined.by_pair.total((0,)))[run] == pytest.approx(sum(row[4][0] for row in path))


def test_the_hash_table_grows_without_losing_a_pair():
    rng = np.random.default_rng(0)
    destinations = np.r_[rng.integers(60, size=5000) * (2**57 + 1), RETURN_STATE]
    ones = np.ones(len(destinations))
    steps = Steps(destinations, ones, {REWARD: RewardArrays(ones, ones)}, {REWARD: ones})
    quotas = Quotas.of(np.array([0]), np.array([(destinations == RETURN_STATE).sum()]), np.array([0]), 1, 1)
    accumulator = CycleAccumulator(AdditiveFunctional((REWARD, TIME)), quotas, RequiredSums.PAIRS, 2**63)
    accumulator.add(
        StepBlock(
            np.array([0]), np.array([[0, len(destinations)]]), np.arange(len(destinations), dtype=np.int32), None, steps
        )
    )
    pairs, counts = np.unique(np.c_[np.roll(destinations, 1), destinations], axis=0, return_counts=True)
    found = accumulator.summary().by_pair
    assert np.array_equal(found.keys[:, 1:], pairs)
    assert np.array_equal(found.total(), counts)
