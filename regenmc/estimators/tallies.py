"""Ask a source of runs for tallies.

A quantile or a batch mean is not a function of sums over cycles. Its estimator uses a *tally* instead, which is an
account of a run's steps that takes bounded memory, such as a histogram. See `regenmc.summaries.stays`.
"""

from collections.abc import Callable, Sequence
from typing import Any

from regenmc.summaries.functionals import TalliedFunctional
from regenmc.summaries.stays import Tally, TallyFactory
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary


def tallies_in(summary: Summary) -> list[Any]:
    """Return the tally of each run, from a summary that was made for a `TalliedFunctional`."""
    assert summary.tallies is not None
    return summary.tallies.runs


def tally_again(source: CycleSource, kind: Callable[..., Tally], settings: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Go over the runs once more, and return their tallies. Run k is given to a new tally, `kind(*settings[k])`."""
    functional = TalliedFunctional(TallyFactory(kind, tuple(settings)))
    return tallies_in(source.summarise(functional, RequiredSums.CYCLES))
