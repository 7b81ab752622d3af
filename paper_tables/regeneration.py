"""`tables`: work through the papers."""

from collections.abc import Callable
from typing import Any

from paper_tables.papers.catalogue import CATALOGUE
from paper_tables.report import Report
from paper_tables.result import Tables
from paper_tables.simulator import Simulator
from regentheory.errors import one_of, whole_number

PAPERS = tuple(CATALOGUE)
DEFAULT_SEED = 1


def tables(
    paper: str | None = None,
    *,
    quick: bool = False,
    rng: Any = DEFAULT_SEED,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[float], Any] | None = None,
) -> Tables:
    """Regenerate the tables of one of the `PAPERS`, or of all. This is `regen tables`.

    Simulations have the papers' size, or with `quick` are small enough for a test.
    `rng`, `workers`, `scheduler` and `progress` are as in `regenmc.simulate`, but the seed is fixed
    unless another, or None, is given. Ctrl-C raises `regenmc.Interrupted` with the finished cells.
    """
    if paper is not None:
        one_of("The paper", paper, PAPERS)
    workers = None if workers is None else whole_number("`workers=`", workers)
    names = PAPERS if paper is None else (paper,)
    report, simulator = Report(), Simulator(_seed(rng), quick, workers, scheduler, progress)
    try:
        for name in simulator.through(names, [CATALOGUE[name].COST for name in names]):
            report.paper = name
            CATALOGUE[name].regenerate(report, simulator)
    except KeyboardInterrupt:
        from regenmc import Interrupted

        finished = Tables._of(report, simulator.seed, quick, partial=True) if report.cells else None
        raise Interrupted(finished, simulator.seed) from None
    return Tables._of(report, simulator.seed, quick, partial=False)


def _seed(rng: Any) -> int:
    if isinstance(rng, int):  # so that exact tables never wait for Numba
        return whole_number("The seed", rng, least=0)
    from regenmc.sampling.streams import seed_of

    return seed_of(rng)
