"""Each closed form against its definition, in fractions, on short paths."""

import random
from collections import Counter, defaultdict
from fractions import Fraction as F
from itertools import pairwise, permutations
from statistics import mean

import numpy as np
import oracles
import pytest
from scipy import stats

import regenmc as mc
import regentheory as rt
from regenmc.estimators.permutations.orders import drawn_orders, empirical_chain_of
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.summary import KeptExcursions

SIZE, TARGET = 5, 4
TREE = {0: [0, 1, 3], 1: [0, 1, 2, 4], 2: [1, 2], 3: [0], 4: [1]}
RNG = random.Random(0)
U, V = (
    (
        {i: F(RNG.randint(-9, 20), 4) for i in range(SIZE)},
        {(i, j): F(RNG.randint(-5, 9), 2) for i in range(SIZE) for j in range(SIZE)},
    )
    for _ in range(2)
)
TIME = (dict.fromkeys(range(SIZE), 1), defaultdict(int))


def random_paths(count, wanted, longest=14, moves=None):
    rng = random.Random(1)
    while count:
        path = [0]
        for _ in range(rng.randint(4, longest)):
            path.append(rng.choice(moves[path[-1]] if moves else [0, 0, 1, 1, 2, 3, 4]))
        if path[-1] == 0 and path.count(0) > 2 and wanted(path):
            count -= 1
            yield path


def cut(path, states):
    visits = [k for k, state in enumerate(path) if state in states]
    return [path[a : b + 1] for a, b in pairwise(visits)]


def earned(piece, reward):
    return sum(reward[0][i] + reward[1][i, j] for i, j in pairwise(piece))


def product(path, first, second):
    return mean(F(earned(cycle, first) * earned(cycle, second)) for cycle in cut(path, [0]))


def centred(path):
    r = earned(path, U) / (len(path) - 1)
    return {i: rate - r for i, rate in U[0].items()}, U[1]


def statistics(path):
    stopped = [cycle[: cycle.index(TARGET) + 1] if TARGET in cycle else cycle for cycle in cut(path, [0])]
    return {
        "second": product(path, U, U),
        "mixed": product(path, U, V),
        "sigma2": product(path, centred(path), centred(path)) * len(stopped) / (len(path) - 1),
        "third": mean(earned(cycle, U) ** 3 for cycle in cut(path, [0])),
        "xi": mean(earned(piece, U) for piece in stopped),
        "gamma": mean(F(piece[-1] == TARGET) for piece in stopped),
    }


def averaged(paths):
    rows = {path: statistics(list(path)) for path in set(map(tuple, paths))}
    return {name: mean(rows[tuple(path)][name] for path in paths) for name in rows[tuple(paths[0])]}


def with_cycles_permuted(path, w):
    if w not in path:
        return [path]
    first, last = path.index(w), len(path) - 1 - path[::-1].index(w)
    loops = [cycle[:-1] for cycle in cut(path, [w])]
    return [path[:first] + [x for loop in order for x in loop] + path[last:] for order in permutations(loops)]


def every_order(pieces, so_far=(0,)):
    if not pieces:
        return [list(so_far)]
    return [
        path
        for k, piece in enumerate(pieces)
        if piece[0] == so_far[-1]
        for path in every_order(pieces[:k] + pieces[k + 1 :], (*so_far, *piece[1:]))
    ]


def read(path, using, **options):
    """The states after the last cycle are left out, but make every label known."""
    rewards = {"reward": rt.Reward(*U), "second_reward": rt.Reward(*V)}
    return mc.trace([*path, *range(1, SIZE)], **rewards, state=0, using=using, target=[TARGET], **options)


def assert_moments(run, method, exact):
    found = {"second": run.second_moment(method), "mixed": run.mixed_moment(method), "sigma2": run.sigma2(method)}
    assert {name: value.estimate for name, value in found.items()} == pytest.approx(
        {name: float(exact[name]) for name in found}, rel=1e-11
    )


@pytest.mark.parametrize("heads", range(4))
def test_permuted_estimates_are_the_average_over_permutations(heads):
    def wanted(path):
        return sum(1 in cycle for cycle in cut(path, [0])) == heads and path.count(1) <= 5

    for path in random_paths(10, wanted):
        exact, run = averaged(with_cycles_permuted(path, 1)), read(path, [1])
        assert_moments(run, "permuted", exact)
        assert_moments(run, "standard", statistics(path))
        wait = run.hitting("permuted")
        assert (wait.xi, wait.gamma) == pytest.approx((exact["xi"], exact["gamma"]), rel=1e-12)


def test_mean_holding_times_get_the_correction_of_theorem_4():
    rates, exits = [F(3), F(-1), F(5, 2)], [3, 5, 7]
    chain, reward = rt.ctmc([[0, 2, 1], [4, 0, 1], [5, 2, 0]]), ([r / q for r, q in zip(rates, exits, strict=True)],)
    reward += (defaultdict(int),)

    def by_definition(path):
        states = [*path.states.tolist(), 0]
        if states.count(1) > 5:
            return 0
        average = mean(product(order, reward, reward) for order in with_cycles_permuted(states, 1))
        return float(average + sum(reward[0][x] ** 2 for x in states[:-1]) / 3)

    same = {"state": 0, "cycles": 3, "replications": 60, "rng": 1, "holding": "mean", "quantity": "second-moment"}
    exact = mc.check(by_definition, chain, rates, **same).estimates
    found = mc.replicate(chain, rates, method="permuted", using=[1], **same).estimates
    assert (exact > 0).sum() > 50
    assert found[exact > 0] == pytest.approx(exact[exact > 0], rel=1e-12)


@pytest.mark.parametrize("members", [[0, 1], [0, 1, 3], [0, 1, 2, 3, 4]])
def test_the_tree_form_is_the_average_over_every_order(members):
    for path in random_paths(8, lambda path: path.count(1) > 2 and path.count(0) < 5, 11, TREE):
        run = read(path, members, method="standard")
        assert_moments(run, "all-permutations", averaged(every_order(cut(path, members))))
        assert run.sigma2("all-permutations").orders == "all, in closed form"


@pytest.mark.parametrize("members", [[0, 1], [0, 1, 2], [0, 1, 2, 3, 4]])
def test_the_plug_in_solves_the_chain_that_was_seen(members):
    for path in random_paths(6, lambda path: {1, TARGET} <= set(path), 30):
        pieces, seen = cut(path, members), sorted(set(members) & set(path))

        def onward(source, weight=lambda piece: 1, pieces=pieces, seen=seen):
            rows = [[piece for piece in pieces if piece[0] == i] for i in seen]
            matrix = [[mean(F(weight(p) * (p[-1] == j != 0)) for p in row) for j in seen] for row in rows]
            solved = oracles.solve(matrix, [mean(F(source(piece)) for piece in row) for row in rows])
            return solved[0], dict(zip(seen, [0, *solved[1:]], strict=True))

        def moment(a, b, onward=onward):
            after_a, after_b = (onward(lambda piece, reward=reward: earned(piece, reward))[1] for reward in (a, b))
            return onward(lambda p: earned(p, a) * (earned(p, b) + after_b[p[-1]]) + earned(p, b) * after_a[p[-1]])[0]

        length, run = onward(lambda piece: len(piece) - 1)[0], read(path, members)
        exact = {"second": moment(U, U), "mixed": moment(U, V), "sigma2": moment(*[centred(path)] * 2) / length}
        assert_moments(run, "semi-regenerative", exact)

        def misses(piece):
            return TARGET not in piece[1:]

        xi = onward(lambda p: earned(p if misses(p) else p[: p.index(TARGET, 1) + 1], U), misses)[0]
        wait = run.hitting("semi-regenerative")
        assert (wait.xi, wait.gamma) == pytest.approx((xi, onward(lambda p: not misses(p), misses)[0]), rel=1e-11)


def test_the_plug_in_is_not_the_average_over_orders():
    run = mc.trace([0, 1, 1, 1, 0, 0], 1, state=0, using="all")
    assert run.second_moment("semi-regenerative").estimate == pytest.approx(23 / 2)
    assert run.second_moment("all-permutations").estimate == pytest.approx(17 / 2)


def test_drawn_orders_are_uniform():
    path, runs = [0, 1, 2, 1, 0, 2, 2, 0, 1, 2, 0], 40_000
    steps = len(path) - 1
    chain = empirical_chain_of(KeptExcursions(np.repeat(np.arange(runs), steps), np.tile(path[1:], runs), np.empty(0)))
    (order,) = drawn_orders(chain, next(chunk_streams(1)).states(0, 1))
    drawn = Counter(map(tuple, np.take(path[1:], order % steps).reshape(runs, steps).tolist()))
    possible = Counter(tuple(other[1:]) for other in every_order(cut(path, range(3))))
    assert set(drawn) == set(possible)
    expected = np.array([possible[key] for key in drawn]) * runs / possible.total()
    assert stats.chisquare(list(drawn.values()), expected).pvalue > 0.001


def test_drawn_orders_average_to_the_mean_over_every_order():
    path, draws = [0, 1, 2, 4, 1, 0, 3, 2, 2, 0, 1, 3, 2, 0], 400
    orders = every_order(cut(path, [0, 1, 2]))
    run, rows = read(path, [1, 2], draws=draws), [statistics(order) for order in orders]
    wait, second = run.hitting("all-permutations"), run.second_moment("all-permutations")
    third = run.moment(3, "all-permutations")
    assert second.orders == f"{draws} drawn"
    for name, value in {"second": second.estimate, "third": third.estimate, "xi": wait.xi}.items():
        values = np.array([row[name] for row in rows], float)
        assert abs(value - values.mean()) < 4 * values.std() / draws**0.5 < abs(statistics(path)[name] - values.mean())


def test_tins_mean_and_the_standard_interval_follow_their_formulas():
    (path,) = random_paths(1, lambda path: path.count(0) > 6, 30)
    cycles, run = cut(path, [0]), read(path, None)
    m, r, length = len(cycles), earned(path, U) / (len(path) - 1), F(len(path) - 1, len(cycles))
    tin = r + (product(path, U, TIME) - r * product(path, TIME, TIME)) / (m * length**2)
    assert run.low_bias_mean().estimate == pytest.approx(tin, rel=1e-12)
    half = stats.t.ppf(0.95, m - 1) * (product(path, *[centred(path)] * 2) / (m - 1)) ** 0.5 / length
    assert run.mean().interval(0.9) == pytest.approx((r - half, r + half), rel=1e-11)
