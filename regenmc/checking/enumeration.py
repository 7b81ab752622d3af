"""`expectation`: add up an estimator's mean over every short path, with no sampling error.

The paths are infinitely many, so the longer ones are left out. Their probability is known exactly, but what they would
add to the mean can only be guessed. The verdict allows for that guess.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Unpack

import numpy as np

from regenmc.checking.path_listing import as_held_paths, paths_by_length, reward_growth
from regenmc.checking.paths import Path, PathEstimator
from regenmc.checking.trial import Trial
from regenmc.checking.verdict import Verdict
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import note_unused
from regenmc.running.length import Length
from regenmc.sampling.listed.walk import ChainSource
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.whole_runs import RunKeeper
from regenmc.typing import Claim, MethodName
from regentheory.chains import Array, Label, Model, as_label, enumerated, show_label
from regentheory.errors import InputError, listing, whole_number
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Result, Section
from regentheory.typing import NumberLike, RewardLike

# If the paths that are left out have more than this probability, the sum over the others is not given as an answer.
MOST_LEFT_OUT = 0.1
# The relative error that is put down to rounding.
ROUNDING = 1e-9
# Each guess about the paths that are left out is multiplied by this, for safety.
SAFETY_FACTOR = 3
# For a pass, the paths that are left out may account for at most this share of the value.
MOST_UNCERTAINTY = 1e-3
# They may account for at most this share once their mean has been extrapolated from the longest listed paths.
MOST_EXTRAPOLATED_UNCERTAINTY = 1e-6
# The extrapolation uses the paths of this many of the greatest lengths.
TREND_LENGTHS = 4
# The table shows at most this many digits of the expectation.
MOST_DIGITS = 10


@dataclass(frozen=True, kw_only=True)
class Expectation(Result):
    """The sum of probability × estimate over all short paths, beside the exact value.

    Attributes
    ----------
    exact : float
        The true value of what is estimated.
    expectation, bias : float or None
        The sum over the listed paths, and that sum minus the true value. Both are None if `left_out` is above 0.1,
        since the sum then says little about the estimator's mean.
    paths, longest : int
        The number of paths that were listed, and the number of steps in the longest.
    left_out : float
        The probability of all other paths.
    verdict, notes
        The verdict on the claim of no bias, which allows for the paths that were left out, and the reasons.
    """

    estimator: str
    claim: str
    exact: float
    expectation: float | None
    bias: float | None
    left_out: float
    paths: int
    longest: int
    cycles: int
    state: Label = field(metadata=LABEL)
    bias_detected: bool
    verdict: str
    notes: tuple[str, ...]
    _expectation_digits: int = field(default=MOST_DIGITS, metadata=HIDDEN, repr=False, compare=False)

    def _sections(self) -> tuple[Section, ...]:
        return (
            {"verdict": "", "note": ""},
            {"exact": "true value", "expectation": "", "bias": "", "bias_detected": ""},
            {"left_out": "probability left out", "paths": "", "longest": "most steps in a path"},
        )

    def _digits(self, name: str) -> int:
        return {"exact": MOST_DIGITS, "expectation": self._expectation_digits}.get(name, 3)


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
    """List every path of the given number of cycles, and add up the estimator's expectation with no sampling error.

    Parameters
    ----------
    estimator : str or callable
        A method's name, or your own function of a `Path`, which returns a number, or a number and (low, high).
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        The true value, if it is not the exact value of a `quantity`.
    cycles : int
        The number of cycles in a path.
    longest : int, optional
        The most steps in a path. By default, paths are listed until they are too many or the rest are negligible.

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
    cycles = whole_number("`cycles=`", cycles)
    if longest is not None:
        longest = whole_number("`longest=`", longest)
    source = _listable_source(trial)
    trial.options.note_unused_states()
    for name in ("confidence", "interval"):
        if options.get(name) is not None:
            note_unused(name, "an expectation that is added up has no interval")
    exact = trial.exact(value)
    claimed = trial.claim(claim, Length(cycles=cycles))

    sums = _add_up(trial, source, cycles, longest)
    if not sums.paths:
        raise InputError(
            f"No path of up to {sums.longest} steps has {cycles} cycles. Ask for fewer cycles, or longer paths."
        )
    uncertainty = _uncertainty(trial, source, sums, cycles, exact)
    verdict = _judge(sums, exact, uncertainty, claimed)
    return Expectation(
        estimator=trial.name,
        claim=claimed,
        exact=exact,
        expectation=sums.total if sums.is_nearly_complete else None,
        bias=sums.total - exact if sums.is_nearly_complete else None,
        left_out=sums.left_out,
        paths=sums.paths,
        longest=sums.longest,
        cycles=cycles,
        state=trial.state,
        bias_detected=verdict.bias_detected,
        verdict=verdict.word,
        notes=verdict.notes,
        _expectation_digits=_meaningful_digits(sums.total, uncertainty),
    )


def _listable_source(trial: Trial) -> ChainSource:
    """Return the chain whose paths are to be listed, or say why they cannot be."""
    source = trial.experiment.source
    assert isinstance(source, ChainSource)
    if source.exponential or source.laws is not None:
        raise InputError('Random holding times cannot be listed; use `holding="mean"`, or check by replication.')
    if trial.experiment.second is not None:
        raise InputError("Only one path can be listed; leave out `paths=` and `importance=`.")
    return source


@dataclass
class _Sums:
    """What has been added up over the listed paths."""

    #: For each edge of the chain, whether some listed path takes it.
    is_edge_listed: Array
    #: For each length of path, the sum of probability × estimate.
    terms: list[float] = field(default_factory=list)
    #: For each length of path, the probability of the paths in that term.
    probabilities: list[float] = field(default_factory=list)
    #: The largest absolute value of an estimate.
    largest: float = 0.0
    paths: int = 0
    longest: int = 0
    #: The probability of the paths that are longer than `longest`.
    unlisted: float = 1.0
    #: The probability of the listed paths on which the estimator is undefined.
    undefined: float = 0.0
    #: Whether the estimator drew random numbers of its own.
    is_random: bool = False

    @property
    def total(self) -> float:
        """The sum of probability × estimate."""
        return math.fsum(self.terms)

    @property
    def left_out(self) -> float:
        """The probability of the paths that are not in the sum."""
        return self.unlisted + self.undefined

    @property
    def is_nearly_complete(self) -> bool:
        """Whether so little is left out that the sum may be given as the expectation."""
        return self.left_out <= MOST_LEFT_OUT

    def scale(self, exact: float) -> float:
        """Return the size against which errors are measured. Unlike the total, it does not vanish if terms cancel."""
        return max(abs(exact), math.fsum(map(abs, self.terms)))


def _add_up(trial: Trial, source: ChainSource, cycles: int, longest: int | None) -> _Sums:
    sums = _Sums(np.zeros(len(source.edge_steps.destinations), bool))
    for edges, probabilities, unlisted in paths_by_length(source, cycles, longest):
        sums.longest += 1
        sums.unlisted = unlisted
        if not len(edges):
            continue
        estimates, is_random = _estimates(trial, as_held_paths(source, edges, cycles))
        is_defined = np.isfinite(estimates)
        sums.terms.append(math.fsum(probabilities[is_defined] * estimates[is_defined]))
        sums.probabilities.append(math.fsum(probabilities[is_defined]))
        sums.largest = max(sums.largest, float(np.abs(estimates[is_defined]).max(initial=0)))
        sums.paths += len(edges)
        sums.undefined += math.fsum(probabilities[~is_defined])
        sums.is_random |= is_random
        sums.is_edge_listed[edges] = True
    return sums


def _estimates(trial: Trial, listed: HeldPaths) -> tuple[Array, bool]:
    """Return the estimate on each of these paths, and whether the estimator drew random numbers."""
    if trial.own is None:
        runs = trial.spec.estimate(listed, trial.experiment.setup.functionals)
        return runs.estimates, bool(runs.drawn.any())

    numbers = np.arange(listed.quotas.runs)
    keeper = RunKeeper([numbers], listed.quotas.cycles)
    keeper.add(listed.block)
    whole = keeper.finished()
    assert whole is not None
    steps = trial.own.maker.steps(whole)

    estimates = []
    is_random = False
    # These paths all have the same number of steps, which serves as a seed that differs from length to length.
    for path in trial.own.maker.paths(steps, seed=int(steps.starts[1]), replications=numbers):
        estimate, _, _ = trial.own.value(path, partial(_describe_path, path))
        estimates.append(estimate)
        is_random |= path._has_used_rng
    return np.array(estimates), is_random


def _describe_path(path: Path) -> str:
    labels = (show_label(as_label(state)) for state in path.states)
    return f"on the path {listing(labels, 40)}"


def _uncertainty(trial: Trial, source: ChainSource, sums: _Sums, cycles: int, exact: float) -> float:
    """Make a generous guess at how much rounding and the paths left out could change the sum."""
    # A path that is left out is taken to give the largest estimate seen, scaled up by a power of its greater reward.
    weight = sums.undefined
    if sums.unlisted:
        growth = np.float64(reward_growth(source, sums.is_edge_listed, cycles / sums.longest))
        power = max(trial.spec.power or 0, 2)
        with np.errstate(over="ignore"):
            weight += sums.unlisted * float(max(growth, 1) ** power)
    return ROUNDING * sums.scale(exact) + SAFETY_FACTOR * weight * max(sums.largest, abs(exact))


def _meaningful_digits(total: float, uncertainty: float) -> int:
    """Return how many digits of the sum to print: as far as the first that may be wrong, and at least two."""
    if not total or not uncertainty:
        return MOST_DIGITS
    ratio = max(abs(total) / uncertainty, 1)
    return min(MOST_DIGITS, max(2, 1 + math.floor(math.log10(ratio))))


def _judge(sums: _Sums, exact: float, uncertainty: float, claim: str) -> Verdict:
    """Judge the claim that the estimator is unbiased."""
    notes = []
    if sums.undefined:
        notes.append(f"The estimator is undefined on paths of probability {sums.undefined:.3g}, which are left out.")
    if not sums.is_nearly_complete:
        notes.append(
            "No expectation is given, because the paths that could be added up have a probability of only "
            f"{math.fsum(sums.probabilities):.2g}. Ask for fewer cycles, or check by replication. If the estimator is "
            "a formula in sums over the cycles, `regen bias` gives its mean without listing any path."
        )
        return Verdict("inconclusive", tuple(notes))

    scale = sums.scale(exact)
    bias_detected = not sums.is_random and bool(abs(sums.total - exact) > uncertainty)
    is_only_rounding = uncertainty <= 2 * ROUNDING * scale
    if bias_detected:
        word = "fail"
    elif sums.is_random:
        word = "inconclusive"
    elif is_only_rounding or (uncertainty <= MOST_UNCERTAINTY * scale and _trend_explains_shortfall(sums, exact)):
        word = "pass"
    else:
        word = "inconclusive"

    if sums.is_random:
        notes.append("The estimator drew random numbers of its own, so this expectation has sampling error.")
    else:
        notes.append(f"Rounding and the paths left out could explain a bias of about {uncertainty:.2g}.")
        if word == "inconclusive" and claim == "unbiased":
            notes.append("They could hide one, too. List longer paths or fewer cycles, or check by replication.")
    if claim != "unbiased":
        word = "inconclusive"
        notes.append("The estimator claims only consistency, which short paths cannot test.")
    return Verdict(word, tuple(notes), bias_detected)


def _trend_explains_shortfall(sums: _Sums, exact: float) -> bool:
    """Whether the paths left out would bring the sum to the exact value, if the trend of the longest paths goes on."""
    probabilities = sums.probabilities[-TREND_LENGTHS:]
    if len(probabilities) < TREND_LENGTHS or not all(probabilities) or sums.undefined:
        return False
    means = np.divide(sums.terms[-TREND_LENGTHS:], probabilities)

    # If the probabilities fall geometrically, a path that is left out is this many lengths longer on average.
    lengths_beyond = 1 + sums.unlisted / probabilities[-1]
    # The slope is taken across two lengths, since odd and even lengths may differ.
    change = lengths_beyond * (means[-1] - means[-3]) / 2
    predicted = sums.unlisted * (means[-1] + change)
    error_of_prediction = sums.unlisted * (SAFETY_FACTOR * abs(change) + np.ptp(means))

    scale = sums.scale(exact)
    unexplained = abs(exact - sums.total - predicted)
    is_precise = error_of_prediction <= MOST_EXTRAPOLATED_UNCERTAINTY * scale
    return bool(is_precise and unexplained <= error_of_prediction + ROUNDING * scale)
