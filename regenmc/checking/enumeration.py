"""`expectation`: an estimator's mean over every path up to a length, with no sampling error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Unpack

import numpy as np
from scipy import sparse

from regenmc.checking.paths import Path, PathEstimator
from regenmc.checking.trial import Trial
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import note_unused
from regenmc.running.length import Length
from regenmc.sampling.listed.edges import row_totals
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import RETURN_STATE, StepBlock
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.splitting import Quotas
from regenmc.summaries.whole_runs import RunKeeper
from regenmc.typing import Claim, MethodName
from regentheory.chains import Array, Label, Model, as_label, enumerated, floats, ranges, show_label
from regentheory.errors import InputError, listing, whole_number
from regentheory.numerics.solvers import System, solve_floats
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, Result
from regentheory.typing import NumberLike, RewardLike

MOST_PATHS = 300_000
MOST_STEPS = 30_000_000
LONGEST = 2_000
NEGLIGIBLE = 1e-20
ROUNDING = 1e-9
TAIL_ALLOWANCE = 3  # a margin on the estimates of the paths left out, which can only be guessed
MOST_DOUBT = 1e-3  # relative, for a pass
MOST_HIDDEN = 1e-6  # the same, once the paths left out are extrapolated from the longest listed


@dataclass(frozen=True, kw_only=True)
class Expectation(Result):
    """The sum of probability × estimate over all short paths, beside the exact value.

    Attributes
    ----------
    exact, expectation, bias : float
        What is estimated, what the estimator gives on average, and their difference.
    paths, longest : int
        How many paths were listed, and their most steps.
    left_out : float
        The probability of all other paths.
    verdict, notes
        On the claim of no bias, allowing for the paths left out.
    """

    estimator: str
    claim: str
    exact: float
    expectation: float
    bias: float
    left_out: float
    paths: int
    longest: int
    cycles: int
    state: Label = field(metadata=LABEL)
    bias_detected: bool
    verdict: str
    notes: tuple[str, ...]

    def _digits(self, name: str) -> int:
        return 10 if name in ("exact", "expectation") else 3


def _listed(source: ChainSource, edges: Array, cycles: int) -> HeldPaths:
    """Paths of one length, from rows of edges."""
    runs = len(edges)
    quotas = Quotas.of(np.zeros(runs, int), np.full(runs, cycles), np.arange(runs), 1, runs)
    block = StepBlock(np.zeros(1, np.int64), np.array([[0, edges.size]]), edges.ravel(), None, source.edge_steps)
    return HeldPaths(block, quotas, source.index_limit, seed=edges.shape[1])


def _chances(source: ChainSource) -> Array:
    weights = floats(source.graph.weights)
    return weights / row_totals(source.graph, weights)


def _paths(source: ChainSource, cycles: int, longest: int | None) -> Iterator[tuple[Array, Array, float]]:
    """For each length: the paths that end there, their probabilities, and the probability of all longer ones."""
    graph = source.graph
    chances = _chances(source)
    degrees = np.diff(graph.indptr)
    edges = np.empty((1, 0), np.int32)
    nodes = np.array([source.return_node])
    done = np.zeros(1, int)
    probability = np.ones(1)
    paths = steps = 0
    for length in range(1, (longest or LONGEST) + 1):
        counts = degrees[nodes]
        steps += int(counts.sum()) * length
        if paths + counts.sum() > MOST_PATHS or steps > MOST_STEPS:
            if longest is None:
                return
            raise InputError(
                f"There are too many paths of {longest} steps; they can be listed up to {length - 1} steps."
            )
        parent = np.repeat(np.arange(len(nodes)), counts)
        edge = ranges(graph.indptr[nodes], counts)
        edges = np.column_stack([edges[parent], edge]).astype(np.int32)
        probability = probability[parent] * chances[edge]
        done = done[parent] + (source.edge_steps.destinations[edge] == RETURN_STATE)
        ended = done == cycles
        paths = paths + int((done == cycles).sum())
        left = math.fsum(probability[~ended])
        yield edges[ended], probability[ended], left
        if left <= (NEGLIGIBLE if longest is None else 0):
            return
        edges = edges[~ended]
        nodes = graph.indices[edge[~ended]]
        done = done[~ended]
        probability = probability[~ended]


@with_estimator_options
@with_provenance
def expectation(
    estimator: PathEstimator | MethodName,
    model: Model,
    reward: RewardLike | None = None,
    *,
    cycles: int,
    longest: int | None = None,
    value: NumberLike | None = None,
    claim: Claim | None = None,
    **options: Unpack[EstimatorOptions],
) -> Expectation:
    """List every path of so many cycles, and add up the estimator's expectation: no sampling error.

    Parameters
    ----------
    estimator : str or callable
        A method's name, or your own function of a `Path`. That returns a number, or a number and (low, high).
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        What is estimated, where it is not the exact value of a `quantity`.
    cycles : int
        The cycles in a path.
    longest : int, optional
        The most steps in a path: by default as many as can be listed, until what is left out is negligible.

    Returns
    -------
    Expectation

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5], [1, 0]])
    >>> round(mc.expectation("standard", chain, cycles=1, state=0).expectation, 12)
    0.25
    """
    trial = Trial.of(estimator, enumerated(model, "Listing the paths"), reward, options)
    source = trial.experiment.source
    setup = trial.experiment.setup
    cycles = whole_number("`cycles=`", cycles)
    assert isinstance(source, ChainSource)
    if source.exponential or source.laws is not None:
        raise InputError('Random holding times cannot be listed; use `holding="mean"`, or check by replication.')
    if trial.experiment.second is not None:
        raise InputError("Only one path can be listed; leave out `paths=` and `importance=`.")
    setup.options.note_unused_states()
    for name in ("confidence", "interval"):
        if options.get(name) is not None:
            note_unused(name, "an expectation that is added up has no interval")
    exact = trial.exact(value)
    claimed = trial.claim(claim, Length(cycles=cycles))
    found = _summed(trial, source, cycles, None if longest is None else whole_number("`longest=`", longest))
    if not found.paths:
        raise InputError(
            f"No path of up to {found.longest} steps has {cycles} cycles. Ask for fewer cycles, or longer paths."
        )
    total = math.fsum(found.terms)
    scale = max(abs(exact), math.fsum(map(abs, found.terms)))
    unknown = found.undefined
    if found.left:
        growth = np.float64(_growth(source, found.listed, cycles / found.longest))
        with np.errstate(over="ignore"):
            unknown += found.left * float(max(growth, 1) ** max(trial.spec.power or 0, 2))
    doubt = ROUNDING * scale + TAIL_ALLOWANCE * unknown * max(found.largest, abs(exact))
    detected = bool(abs(total - exact) > doubt) and not found.drawn
    notes = []
    is_settled = doubt <= 2 * ROUNDING * scale or (
        doubt <= MOST_DOUBT * scale and _is_made_up(found, exact - total, scale)
    )
    verdict = "fail" if detected else "pass" if is_settled and not found.drawn else "inconclusive"
    if found.undefined:
        notes.append(f"The estimator is undefined on paths of probability {found.undefined:.3g}, which are left out.")
    if found.drawn:
        notes.append("Orders were drawn, so this expectation has sampling error.")
    else:
        notes.append(f"Rounding and the paths left out could explain a bias of about {doubt:.2g}.")
        if verdict == "inconclusive" and claimed == "unbiased":
            notes.append("They could hide one, too. List longer paths or fewer cycles, or check by replication.")
    if claimed != "unbiased":
        verdict = "inconclusive"
        notes.append("The estimator claims only consistency, which short paths cannot test.")
    return Expectation(
        estimator=trial.name,
        claim=claimed,
        exact=exact,
        expectation=total,
        bias=total - exact,
        left_out=found.left + found.undefined,
        paths=found.paths,
        longest=found.longest,
        cycles=cycles,
        state=setup.state,
        bias_detected=detected,
        verdict=verdict,
        notes=tuple(notes),
    )


@dataclass
class _Sums:
    """`listed` marks the edges used; `terms` are sums by length; `left` and `undefined` are probabilities.

    `chances` has the probability of the paths in each term.
    """

    listed: Array
    terms: list[float] = field(default_factory=list)
    chances: list[float] = field(default_factory=list)
    largest: float = 0.0
    paths: int = 0
    longest: int = 0
    left: float = 1.0
    undefined: float = 0.0
    drawn: bool = False


def _summed(trial: Trial, source: ChainSource, cycles: int, longest: int | None) -> _Sums:
    sums = _Sums(np.zeros(len(source.edge_steps.destinations), bool))
    for edges, probability, left in _paths(source, cycles, longest):
        sums.longest = sums.longest + 1
        sums.left = left
        if len(edges):
            values, drawn = _values(trial, _listed(source, edges, cycles))
            known = np.isfinite(values)
            sums.terms.append(math.fsum(probability[known] * values[known]))
            sums.chances.append(math.fsum(probability[known]))
            sums.largest = max(sums.largest, float(np.abs(values[known]).max(initial=0)))
            sums.paths += len(edges)
            sums.undefined += math.fsum(probability[~known])
            sums.drawn |= drawn
            sums.listed[edges] = True
    return sums


def _is_made_up(found: _Sums, shortfall: float, scale: float) -> bool:
    """Whether the paths left out make up just this shortfall, if their mean estimates go on as the last four do."""
    if len(found.terms) < 4 or found.undefined or not all(found.chances[-4:]):
        return False
    means = np.divide(found.terms[-4:], found.chances[-4:])
    further = 1 + found.left / found.chances[-1]  # the mean number of lengths beyond, if their chances fall steadily
    change = further * (means[-1] - means[-3]) / 2
    hidden = found.left * (TAIL_ALLOWANCE * abs(change) + np.ptp(means))
    unexplained = abs(shortfall - found.left * (means[-1] + change))
    return bool(hidden <= MOST_HIDDEN * scale and unexplained <= hidden + ROUNDING * scale)


def _growth(source: ChainSource, listed: Array, cycles_per_step: float) -> float:
    """About how many times the reward of a path left out may exceed that of the longest listed.

    Such a path may linger in a state that is seldom entered, or earn more on a move that none listed has made.
    """
    graph = source.graph
    steps = source.edge_steps
    chances = _chances(source)
    home = steps.destinations == RETURN_STATE
    inner = ~home & (graph.origins != graph.indices)
    moves = sparse.csr_array((chances[inner], (graph.origins[inner], graph.indices[inner])), shape=(len(graph),) * 2)
    system = System(moves.indptr, moves.indices, moves.data, np.bincount(graph.origins, chances * home, len(graph)))
    longest_way_home = float(solve_floats(system, np.ones(len(graph))).max())
    earned = np.abs(steps.rewards[REWARD].rate * steps.duration) + np.abs(steps.impulse(REWARD))
    richer = max(part.max() / (part[listed].max() or part.max() or 1) for part in (earned, steps.duration))
    return (1 + longest_way_home * cycles_per_step) * float(richer)


def _on_path(path: Path) -> str:
    return f"on the path {listing((show_label(as_label(state)) for state in path.states), 40)}"


def _values(trial: Trial, listed: HeldPaths) -> tuple[Array, bool]:
    if trial.own is None:
        runs = trial.spec.estimate(listed, trial.experiment.setup.functionals)
        return runs.estimates, bool(runs.drawn.any())
    keeper = RunKeeper([np.arange(listed.quotas.runs)], listed.quotas.cycles)
    keeper.add(listed.block)
    whole = keeper.finished()
    maker = trial.own.maker
    paths = () if whole is None else maker.paths(maker.steps(whole))
    return np.array([trial.own.value(path, partial(_on_path, path))[0] for path in paths]), False
