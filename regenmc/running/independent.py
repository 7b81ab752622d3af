"""`smooth_mean`: a smooth function of the mean of independent vectors, under a budget of effort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regenmc.diagnostics.independence import check_draws
from regenmc.diagnostics.thresholds import REGENERATION_TEST_CYCLES
from regenmc.diagnostics.warnings import Diagnosis
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.estimate import Estimate, first_estimate
from regenmc.estimators.intervals import RunEstimates, checked_confidence, checked_interval
from regenmc.estimators.keywords import positive
from regenmc.estimators.methods.standard import Standard
from regenmc.estimators.options import Options
from regenmc.estimators.smooth_functions import Variable, differentiated, smooth_estimate
from regenmc.sampling.streams import seed_of
from regenmc.summaries.excursions import CycleSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import PIECE_COLUMNS, STOP, Excursions, Quotas
from regenmc.typing import IntervalName, Seed
from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.output.provenance import with_provenance

#: A user's function `draw(rng, n)`, which returns n vectors and the effort of each.
Draw = Callable[[np.random.Generator, int], tuple[ArrayLike, ArrayLike]]
#: The first call of `draw` asks for this many vectors. The number then doubles, so that few draws are wasted.
FIRST_DRAW = 256
#: No call asks for more vectors than this, which bounds the memory.
LARGEST_DRAW = 2**16
#: The most components that a vector may have. The number of sums grows as the fourth power of this.
MOST_COMPONENTS = 6


@dataclass(frozen=True, kw_only=True)
class _VectorEstimate(Estimate):
    """An estimate from independent vectors, which have no states and no transitions."""

    def _has(self, name: str) -> bool:
        return name not in ("state", "transitions") and super()._has(name)


class _Sample(NamedTuple):
    """The vectors that were finished within the budget."""

    #: Their sample moments, as if each vector were a cycle. The effort is the last component.
    moments: Standard
    #: What was subtracted from each vector before it was summed, to keep its digits.
    centre: Array
    #: The first vectors that were drawn, which are tested for independence.
    opening: Array


@with_provenance
def smooth_mean(
    draw: Draw,
    function: object,
    *,
    names: str | Sequence[str],
    budget: float,
    confidence: float = 0.95,
    interval: IntervalName = "corrected",
    rng: Seed | None = None,
) -> Estimate:
    """Estimate g(EV) from the vectors finished within a budget, with σ̂ and D: Glynn and Iglehart's theorem 2.8.

    Parameters
    ----------
    draw : callable
        `draw(rng, n)` returns n independent vectors V as the rows of an array, and the effort α of each.
    function : str or SymPy expression
        The function g, written in the `names` of V's components.
    names : str or sequence of str
        The names of V's components, as a list or separated by commas.
    budget : float
        The effort to spend.
    confidence, interval, rng
        As for `simulate`.

    Returns
    -------
    Estimate
        Its `cycles` counts the vectors.

    Examples
    --------
    >>> import regenmc as mc
    >>> found = mc.smooth_mean(lambda rng, n: (rng.random(n), 1), "u^2", names="u", budget=10_000, rng=1)
    >>> abs(found.estimate - 1 / 4) < 4 * found.standard_error
    True
    """
    if isinstance(names, str):
        names = names.split(",")
    names = [str(name).strip() for name in names]
    size = len(names)
    seed = seed_of(rng)
    budget = positive("budget", budget)
    if not 1 <= size <= MOST_COMPONENTS or len(set(names)) < size:
        raise InputError(f"Name between 1 and {MOST_COMPONENTS} components, each once.")
    confidence = checked_confidence(confidence)
    interval = checked_interval(interval)
    differentiated(function, names)  # This refuses a bad function before anything is drawn.

    sample = _sample_within(budget, draw, size, np.random.default_rng(seed))

    def moment(*components: int) -> DeltaMethodValue:
        return sample.moments.mean(tuple(sorted(components)))

    variables = {name: Variable(sample.centre[position], {position: 1.0}) for position, name in enumerate(names)}
    count = sample.moments.count.astype(np.int64)
    with np.errstate(all="ignore"):
        value = smooth_estimate(function, variables, moment, effort=moment(size), count=count)
        runs = RunEstimates.of(value, cycles=count, transitions=count, drawn=np.zeros(1, bool), interval=interval)
    runs = runs.diagnosed(Diagnosis.of_path(check_draws(sample.opening, names)))
    estimate = first_estimate(Options(function=function).spec(), runs, confidence)
    return _VectorEstimate(**vars(replace(estimate, seed=seed)))


def _sample_within(budget: float, draw: Draw, size: int, rng: np.random.Generator) -> _Sample:
    """Draw vectors of `size` components until the budget is spent. The vector that overruns it is left out."""
    monomials = Monomials(size + 1, size + 1)
    one_run = Quotas(first=np.arange(2), cycles=np.ones(1, int), owner=np.zeros(1, int), runs=1)
    sums = CycleSums(monomials, one_run)
    centre = None
    opening = np.empty((0, size))
    count = FIRST_DRAW
    remaining = budget
    while remaining >= 0:
        vectors, efforts = _checked_draw(draw, rng, count, size)
        if centre is None:
            centre = vectors.mean(axis=0)
        if len(opening) < REGENERATION_TEST_CYCLES:
            opening = np.vstack([opening, vectors])

        values = np.zeros((count, monomials.width))
        values[:, :size] = vectors - centre
        values[:, size] = efforts
        spent = np.cumsum(efforts)
        within_budget = int(np.searchsorted(spent, remaining, side="right"))
        piece = np.zeros((1, PIECE_COLUMNS), np.int64)
        piece[0, STOP] = within_budget
        sums.add(Excursions(values, destinations=np.empty(0, np.int64), pieces=piece))

        remaining -= spent[-1]
        count = min(2 * count, LARGEST_DRAW)
    assert centre is not None
    return _Sample(Standard(sums.result()), centre, opening)


def _checked_draw(draw: Draw, rng: np.random.Generator, count: int, size: int) -> tuple[Array, Array]:
    """Call the user's function, and return its vectors as rows and its efforts as one number for each."""
    result = draw(rng, count)
    refusal = InputError(
        f"draw(rng, {count}) must return a pair: a finite array of shape ({count}, {size}), "
        "and the efforts, which are not negative and not all 0."
    )
    try:
        given_vectors, given_efforts = result
        vectors = np.asarray(given_vectors, float)
        efforts = np.broadcast_to(np.asarray(given_efforts, float), count)
    except (TypeError, ValueError):
        raise refusal from None

    if size == 1 and vectors.ndim == 1:  # Vectors of one component may come as a flat array.
        vectors = vectors[:, None]
    vectors_are_valid = vectors.shape == (count, size) and np.isfinite(vectors).all()
    efforts_are_valid = np.isfinite(efforts).all() and efforts.min() >= 0 and efforts.sum() > 0
    if not (vectors_are_valid and efforts_are_valid):
        raise refusal
    return vectors, efforts
