"""`smooth_mean`: a smooth function of the mean of independent vectors, under a budget of effort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from regenmc.diagnostics.independence import check_draws
from regenmc.diagnostics.thresholds import REGENERATION_TEST_CYCLES
from regenmc.diagnostics.warnings import Diagnosis
from regenmc.estimators.estimate import Estimate, first_estimate
from regenmc.estimators.intervals import RunEstimates, checked_confidence, checked_interval
from regenmc.estimators.methods.standard import Standard
from regenmc.estimators.options import Options, positive
from regenmc.estimators.smooth_functions import Variable, differentiated, smooth_estimate
from regenmc.sampling.streams import seed_of
from regenmc.summaries.excursions import CycleSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import Excursions, Quotas
from regenmc.typing import IntervalName, Seed
from regentheory.chains import Array
from regentheory.errors import InputError

Draw = Callable[[np.random.Generator, int], tuple[ArrayLike, ArrayLike]]
FIRST_DRAW, LARGEST_DRAW = 256, 2**16
MOST_COMPONENTS = 6


@dataclass(frozen=True, kw_only=True)
class _VectorEstimate(Estimate):
    def _has(self, name: str) -> bool:
        return name not in ("state", "transitions") and super()._has(name)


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
        g, in the `names` of V's components.
    names : str or sequence of str
        As a list, or parted by commas.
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
    names = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
    seed = seed_of(rng)
    left = positive("budget", budget)
    size = len(names)
    if not 1 <= size <= MOST_COMPONENTS or len(set(names)) < size:
        raise InputError(f"Name between 1 and {MOST_COMPONENTS} components, each once.")
    confidence = checked_confidence(confidence)
    interval = checked_interval(interval)
    differentiated(function, names)  # a bad one is refused before any draw
    monomials = Monomials(size + 1, size + 1)
    generator = np.random.default_rng(seed)
    count = FIRST_DRAW
    sums = CycleSums(monomials, Quotas(np.arange(2), np.ones(1, int), np.zeros(1, int), runs=1))
    centre = None
    opening = np.empty((0, size))  # The first vectors are kept, to be tested for independence.
    while left >= 0:
        vectors, efforts = _drawn(draw, generator, count, size)
        centre = vectors.mean(axis=0) if centre is None else centre
        if len(opening) < REGENERATION_TEST_CYCLES:
            opening = np.vstack([opening, vectors])
        spent = np.cumsum(efforts)
        values = np.zeros((count, monomials.width))
        values[:, :size] = vectors - centre
        values[:, size] = efforts
        pieces = np.array([[0, 0, 0, np.searchsorted(spent, left, side="right"), 0, 0]])
        sums.add(Excursions(values, pieces[:0], pieces))
        left = left - spent[-1]
        count = min(2 * count, LARGEST_DRAW)
    assert centre is not None
    moments = Standard(sums.result())
    variables = {name: Variable(centre[k], {k: 1.0}) for k, name in enumerate(names)}
    finished = moments.count.astype(np.int64)
    with np.errstate(all="ignore"):
        moment = lambda *components: moments.mean(tuple(sorted(components)))  # noqa: E731
        value = smooth_estimate(function, variables, moment, moment(size), finished)
        runs = RunEstimates.of(value, finished, finished, np.zeros(1, bool), interval)
    runs = runs.diagnosed(Diagnosis.of_path(check_draws(opening, names)))
    estimate = first_estimate(Options(function=function).spec(), runs, confidence)
    return _VectorEstimate(**vars(replace(estimate, seed=seed)))


def _drawn(draw: Draw, rng: np.random.Generator, count: int, size: int) -> tuple[Array, Array]:
    result = draw(rng, count)
    try:
        vectors = np.asarray(result[0], float)
        efforts = np.broadcast_to(np.asarray(result[1], float), count)
        valid = len(result) == 2 and vectors.shape in ((count, size), (count,) * size) and np.isfinite(vectors).all()
    except (TypeError, ValueError, IndexError):
        valid = False
    if not valid or not (np.isfinite(efforts).all() and efforts.min() >= 0 and efforts.sum() > 0):
        raise InputError(
            f"draw(rng, {count}) must return a pair: a finite array of shape ({count}, {size}), "
            "and the efforts, which are not negative and not all 0."
        )
    return vectors.reshape(count, size), efforts
