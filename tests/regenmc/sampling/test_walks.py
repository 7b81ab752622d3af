"""Sampled moves and holding times against their laws."""

import numpy as np
import pytest
from scipy import sparse, stats

import regenmc as mc
import regentheory as rt
from regenmc.estimators.options import Options
from regenmc.running.simulation import experiment_for
from regenmc.sampling.listed import holding_times
from regenmc.sampling.streams import LANES, chunk_streams

ALL = np.arange(LANES)
LEVEL = 1e-4


def walk_of(chain, seed=1):
    return experiment_for(chain, 1, Options(state=0)).source.walk(next(chunk_streams(seed)))


def taken(walk, count, lanes=ALL):
    block = walk.take(lanes, count)
    rows = [slice(*bounds) for bounds in block.bounds]
    times = None if block.holding_ratio is None else np.array([block.holding_ratio[row] for row in rows])
    return np.array([block.edges[row] for row in rows]), times


def lopsided(size, degrees):
    rng = np.random.default_rng(size)
    rows = np.repeat(np.arange(size), degrees)
    columns = np.where(np.diff(rows, prepend=-1) > 0, (rows + 1) % size, rng.integers(size, size=len(rows)))
    weights = sparse.csr_array((rng.uniform(0.2, 1, len(rows)), (rows, columns)), shape=(size, size))
    return rt.dtmc(sparse.diags_array(1 / weights.sum(axis=1)) @ weights)


CHAINS = {
    "strides of four": lopsided(5, 3),
    "strides of two": lopsided(12, 12),
    "single steps": lopsided(400, 4),
    "rows of many sizes": lopsided(400, [300, *np.arange(399) % 7 + 1]),
    "float32 rows": rt.dtmc(np.array([[0.33333, 0.33333, 0.33333], [0.5, 0, 0.5], [0.25, 0.25, 0.5]], np.float32)),
}


@pytest.mark.parametrize("name", CHAINS)
def test_moves_join_up_and_follow_the_chain(name):
    chain = CHAINS[name]
    walk = walk_of(chain)
    edges = np.hstack([taken(walk, 2**14)[0] for _ in range(2)])
    assert (chain.origins[edges[:, 0]] == 0).all()
    assert (chain.indices[edges[:, :-1]] == chain.origins[edges[:, 1:]]).all()
    counts = np.bincount(edges.ravel(), minlength=len(chain.indices))
    expected = np.bincount(chain.origins, counts)[chain.origins] * chain.matrix()[chain.origins, chain.indices]

    def significance(expected):
        return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - len(chain))

    assert significance(expected) > LEVEL
    assert significance(expected * (1 + 0.04 * (-1) ** np.arange(len(counts)))) < LEVEL


@pytest.mark.parametrize("options", [{}, {"using": "x % 3 == 0", "method": "semi-regenerative"}, {"target": "x > 390"}])
def test_merging_a_large_chains_rows_changes_no_estimate(options, monkeypatch):
    chain, reward = CHAINS["single steps"], rt.Reward("x", transition="y > 300")
    quantity = "hitting" if "target" in options else "sigma2"

    def run():
        return mc.simulate(chain, reward, state=0, cycles=200, quantity=quantity, rng=1, **options)

    plain = run()
    for module in ("sampling.listed.walk", "summaries.splitting"):
        monkeypatch.setattr(f"regenmc.{module}.MOST_CACHED_ROWS", 10)
    assert len(experiment_for(chain, reward, Options(state=0)).source.steps.destinations) < len(chain.indices) * 0.7
    assert run() == plain


@pytest.mark.parametrize("chain", [CHAINS["strides of four"], CHAINS["single steps"], rt.models.queue()])
def test_a_lane_does_not_depend_on_the_blocks_or_on_the_other_lanes(chain):
    whole, walk = taken(walk_of(chain), 400), walk_of(chain)
    parts = [taken(walk, count, np.array([3, 9])) for count in (61, 200, 136)]
    for side, values in enumerate(whole):
        if values is not None:
            assert np.array_equal(np.hstack([part[side] for part in parts]), values[[3, 9]])
    assert len(np.unique(whole[0], axis=0)) == LANES


def test_the_ziggurats_layers_close_at_the_top():
    widths = holding_times.WIDTHS
    areas = widths[1:-1] * np.diff(np.exp(-widths[1:]))
    assert areas == pytest.approx(widths[0] * np.exp(-widths[1]), rel=1e-11)


def test_exponential_times_in_the_body_the_wedges_and_the_tail():
    walk = walk_of(rt.models.queue())
    edges = np.r_[np.sort(holding_times.WIDTHS[1:]), 10, 11, 12, np.inf]
    edges = np.unique(np.r_[edges, (edges[1:-1] + edges[:-2]) / 2])
    counts = sum(np.histogram(taken(walk, 2**14)[1], edges)[0] for _ in range(40))
    assert stats.chisquare(counts, -np.diff(np.exp(-edges)) * counts.sum()).pvalue > LEVEL
    assert stats.chisquare(counts, -np.diff(np.exp(-1.005 * edges)) * counts.sum()).pvalue < LEVEL
    moves, times = taken(walk, 2**14)
    for other in (moves, np.roll(times, 1, axis=0), np.roll(times, 1, axis=1)):
        assert abs(np.corrcoef(times.ravel(), other.ravel())[0, 1]) < 4 / times.size**0.5


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (rt.holding.exponential(3), stats.expon()),
        (rt.holding.erlang(3, 2), stats.gamma(3)),
        (rt.holding.gamma(0.4, 2), stats.gamma(0.4)),
        (rt.holding.uniform(1, 4), stats.uniform(1, 3)),
        (rt.holding.lognormal(0.3, 0.7), stats.lognorm(0.7)),
        (rt.holding.weibull(0.6, 2), stats.weibull_min(0.6)),
    ],
    ids=lambda value: getattr(value, "family", ""),
)
def test_holding_laws_against_scipy(law, reference):
    chain = rt.semi_markov([[0, 1], [1, 0]], [law, rt.holding.constant(2)])
    times = taken(walk_of(chain), 2**14)[1]
    assert (times[:, 1::2] == 1).all()
    drawn = times[:, ::2].ravel() * reference.mean()
    assert stats.kstest(drawn, reference.cdf).pvalue > LEVEL
    assert stats.kstest(drawn * 1.04, reference.cdf).pvalue < LEVEL
