"""Seeded lopsided chains, and exact values for them that share no code or method with the product.

Moments come from generating functions: states are eliminated from a matrix of truncated power
series in fractions. The product uses recursions and linear solves.
"""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import regentheory as rt

KINDS = ("dtmc", "ctmc", "semi-markov")


@dataclass(frozen=True)
class Case:
    """A chain on 0..n−1 as plain dicts by move. A CTMC's weights are rates, self-loops included."""

    kind: str
    weights: dict
    rates: list
    impulses: dict
    times: dict  # for a semi-Markov process, (family, *parameters) of each move

    @property
    def size(self):
        return len(self.rates)

    @property
    def chain(self):
        if self.kind == "ctmc":  # explore keeps self-loops, and numbers states as it finds them
            found = rt.explore(0, lambda i: {j: w for (k, j), w in sorted(self.weights.items()) if k == i}, kind="ctmc")
            assert list(found.states) == list(range(self.size))
            return found
        matrix = [[self.probability(i, j) for j in range(self.size)] for i in range(self.size)]
        if self.kind == "dtmc":
            return rt.dtmc(matrix)
        return rt.semi_markov(matrix, {move: getattr(rt.holding, law[0])(*law[1:]) for move, law in self.times.items()})

    @property
    def reward(self):
        return rt.Reward(self.rates, self.impulses or None)

    def total(self, i):
        return sum(weight for (k, _), weight in self.weights.items() if k == i)

    def probability(self, i, j):
        return Fraction(1) * self.weights.get((i, j), 0) / self.total(i)

    def holding(self, i, j, order):
        """E[H**order] before the move from i to j."""
        if self.kind != "semi-markov":
            return 1 if self.kind == "dtmc" else Fraction(math.factorial(order)) / self.total(i) ** order
        family, a, *rest = self.times[i, j]
        if family == "constant":
            return Fraction(a) ** order
        if family == "erlang":
            return Fraction(math.factorial(a + order - 1), math.factorial(a - 1)) / rest[0] ** order
        return Fraction(rest[0] ** (order + 1) - a ** (order + 1)) / ((order + 1) * (rest[0] - a))


def random_case(seed, kind, size=5, impulses=True, families=("constant", "erlang", "uniform")):
    """An irreducible, non-reversible chain with self-loops, uneven weights and rewards of both signs."""
    rng = random.Random(f"{seed} {kind} {size}")

    def fraction(low, high):
        return Fraction(rng.randint(low, high), rng.choice([1, 2, 3, 7]))

    def law():
        family, low = rng.choice(families), fraction(1, 5)
        return family, *{"constant": [low], "erlang": [rng.randint(1, 3), low], "uniform": [low, 2 * low + 1]}[family]

    # A move goes at most one state up, so that exploring from 0 finds the states in order.
    moves = {(i, (i + 1) % size) for i in range(size)} | {(0, 0), (size // 2, size // 2)}
    moves |= {(i, j) for i in range(size) for j in range(i + 1) if rng.random() < 0.4}
    if kind != "ctmc":
        moves |= {(i, j) for i in range(size) for j in range(i + 2, size) if rng.random() < 0.3}
    moves = sorted(moves)
    weights = {move: fraction(1, 9) * rng.choice([1, 1, 10]) for move in moves}
    rates = [fraction(-5, 9) for _ in range(size)]
    earned = {move: fraction(-4, 6) for move in moves} if impulses else {}
    return Case(kind, weights, rates, earned, {move: law() for move in moves} if kind == "semi-markov" else {})


class Series(dict):
    """A power series in two variables up to a total degree, as {(a, b): coefficient}."""

    def __init__(self, degree, terms=()):
        super().__init__(terms)
        self.degree = degree

    def __add__(self, other):
        return Series(self.degree, {**self, **{key: self[key] + x if key in self else x for key, x in other.items()}})

    def __mul__(self, other):
        product = Series(self.degree)
        for (a, b), x in self.items():
            for (c, d), y in other.items():
                if a + b + c + d <= self.degree and x and y:
                    key = a + c, b + d
                    product[key] = product[key] + x * y if key in product else x * y
        return product

    def repeated(self):
        """1/(1 − self)."""
        first = Series(self.degree, {(0, 0): 1 / (1 - Fraction(self.get((0, 0), 0)))})
        rest, total = first * Series(self.degree, {k: x for k, x in self.items() if k != (0, 0)}), first
        for _ in range(self.degree):
            total = first + rest * total
        return total

    def moment(self, a, b=0):
        return Fraction(self.get((a, b), 0)) * math.factorial(a) * math.factorial(b)


def _step(case, move, degree, first, second):
    """P_ij E exp(θU + sV) over one move, each of U and V being a pair (rates, impulses)."""
    times = tuple(case.probability(*move) * case.holding(*move, k) for k in range(degree + 1))
    return _step_series(times, *((rates[move[0]], impulses.get(move, 0)) for rates, impulses in (first, second)))


@cache
def _step_series(times, first, second):
    """The same from P_ij E[H**k] for each k, and the rate and impulse of U and of V."""
    degree = len(times) - 1
    total = Series(degree)
    rate, impulse = (Series(degree, {(1, 0): u, (0, 1): v}) for u, v in zip(first, second, strict=True))
    exponential, rate_power, impulse_power = Series(degree), Series(degree, {(0, 0): 1}), Series(degree, {(0, 0): 1})
    for k in range(degree + 1):
        total += rate_power * {(0, 0): times[k] / math.factorial(k)}
        exponential += impulse_power * {(0, 0): Fraction(1, math.factorial(k))}
        rate_power, impulse_power = rate_power * rate, impulse_power * impulse
    return total * exponential


def passages(case, start, stops, degree, first, second=None):
    """For each stop, E[exp(θU + sV); the path from `start` next enters the stops there]. V defaults to time."""
    second = second or ([1] * case.size, {})
    rows = {i: {} for i in range(case.size)}
    for i, j in case.weights:
        rows[i][j] = _step(case, (i, j), degree, first, second)

    def without_loop(row, i):
        loops = row.get(i, Series(degree)).repeated()
        return {j: loops * series for j, series in row.items() if j != i}

    rows["start"] = without_loop(rows[start], start) if case.kind == "ctmc" else dict(rows[start])
    for stop in stops:
        del rows[stop]
    for k in [k for k in rows if k != "start"]:
        onward = without_loop(rows.pop(k), k)
        for row in rows.values():
            if (into := row.pop(k, None)) is not None:
                row.update({j: into * series + row.get(j, {}) for j, series in onward.items()})
    return rows["start"]


def mean(case):
    cycle = passages(case, 0, [0], 1, (case.rates, case.impulses))[0]
    return cycle.moment(1, 0) / cycle.moment(0, 1)


def cycle_series(case, state, degree=4):
    """E exp(θZ + sτ) over a cycle."""
    r = mean(case)
    return passages(case, state, [state], degree, ([rate - r for rate in case.rates], case.impulses))[state]


def joint_clt(case, state):
    """Glynn and Iglehart's (3.2) and (3.5) as printed, with d12 and dmu12 times σ."""
    m = cycle_series(case, state).moment
    length = m(0, 1)
    sigma2, slope = m(2, 0) / length, 2 * m(1, 1) / length
    az, aa = m(3, 0) - sigma2 * m(1, 1), m(4, 0) - 2 * sigma2 * m(2, 1) + sigma2**2 * m(0, 2)
    d22 = (aa - 2 * slope * az + slope**2 * m(2, 0)) / (4 * sigma2 * length)
    dmu22 = (m(4, 0) - m(2, 0) ** 2) / (4 * sigma2 * length)
    return {
        "mean": mean(case), "sigma2": sigma2, "kappa3": (m(3, 0) - 3 * sigma2 * m(1, 1)) / length, "E_tau": length,
        "E_tau2": m(0, 2), "E_Z2": m(2, 0), "E_Ztau": m(1, 1), "E_Z3": m(3, 0), "E_Z2tau": m(2, 1), "E_Z4": m(4, 0),
        "d12": (az - slope * m(2, 0)) / (2 * length), "dmu12": m(3, 0) / (2 * length),
        "d22": d22, "dmu22": dmu22, "penalty": d22 - dmu22,
    }  # fmt: skip


def hitting(case, state, target):
    """ξ, γ, η and the variance, for a target that is sure to be hit."""
    reward = (case.rates, case.impulses)
    whole = sum(passages(case, state, target, 2, reward).values(), Series(2))
    attempt = passages(case, state, [*target, state], 1, reward)
    return {
        "xi": sum(series.moment(1) for series in attempt.values()),
        "gamma": sum(series.moment(0) for stop, series in attempt.items() if stop != state),
        "eta": whole.moment(1),
        "variance": whole.moment(2) - whole.moment(1) ** 2,
    }


def solve(matrix, vector):
    """(I − matrix)⁻¹ vector, by Gauss and Jordan."""
    rows = [[(i == j) - x for j, x in enumerate(row)] + [vector[i]] for i, row in enumerate(matrix)]
    for k in range(len(rows)):
        rows[k] = [x / rows[k][k] for x in rows[k]]
        rows = [
            row if i == k else [x - row[k] * y for x, y in zip(row, rows[k], strict=True)] for i, row in enumerate(rows)
        ]
    return [row[-1] for row in rows]


def close(value, exact, tolerance=1e-10):
    """Whether a float or decimal is relatively near an exact value, however large or small."""
    return abs(Fraction(value) - Fraction(exact)) <= Fraction(tolerance) * abs(Fraction(exact))


def flat(clt):
    """A `JointCLT` under the names of `joint_clt` above, but with d12 and dmu12 squared, keeping their signs."""
    values = {name: getattr(clt, name) for name in ("mean", "sigma2", "kappa3", "penalty")}
    values |= {name: value for name, value in vars(clt).items() if name.startswith("E_")}
    for name, (_, (mixed, last)) in (("d", clt.D), ("dmu", clt.D_mu)):
        square = mixed**2 if hasattr(mixed, "is_Rational") else Fraction(mixed) ** 2
        values |= {f"{name}12": Fraction(square) * (1 if mixed > 0 else -1), f"{name}22": last}
    return values


def flat_clt(case, state):
    """What `flat` should give."""
    values = joint_clt(case, state)
    return values | {name: values[name] * abs(values[name]) / values["sigma2"] for name in ("d12", "dmu12")}


def without_provenance(values):
    """A result's JSON without the record of how it was asked for, which differs between two routes to it."""
    if isinstance(values, dict):
        return {key: without_provenance(value) for key, value in values.items() if key != "provenance"}
    return [without_provenance(value) for value in values] if isinstance(values, list) else values
