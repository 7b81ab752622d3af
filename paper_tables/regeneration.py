"""The function `tables`, which regenerates each paper's tables in turn."""

from typing import TYPE_CHECKING, Literal

from paper_tables.papers.catalogue import CATALOGUE
from paper_tables.report import Report
from paper_tables.result import Tables
from paper_tables.simulator import Simulator
from regentheory.errors import one_of, whole_number
from regentheory.output.provenance import with_provenance

if TYPE_CHECKING:
    from regenmc.typing import Progress, Scheduler, Seed

PaperName = Literal["glynn-iglehart", "heidelberger", "calvin-nakayama", "calvin-glynn-nakayama"]
PAPERS = tuple(CATALOGUE)
DEFAULT_SEED = 1


@with_provenance
def tables(
    paper: PaperName | None = None,
    *,
    quick: bool = False,
    rng: "Seed | None" = DEFAULT_SEED,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    progress: "Progress | None" = None,
) -> Tables:
    """Regenerate the papers' tables, and set each cell beside the printed one.

    Parameters
    ----------
    paper : {"glynn-iglehart", "heidelberger", "calvin-nakayama", "calvin-glynn-nakayama"}, optional
        By default all four.
    quick : bool
        Make the simulations small enough for a test. Otherwise they have the papers' size.
    rng : int or numpy.random.Generator, optional
        The seed. It is fixed unless another is given, or None for a fresh one.
    workers : int, optional
        The number of threads; by default one for each core.
    scheduler : str, Dask client or executor, optional
        Where to run the simulations, if not here.
    progress : callable, optional
        Called with the share of the work that is done.

    Returns
    -------
    Tables

    Raises
    ------
    regenmc.Interrupted
        On Ctrl-C. Its ``result`` has the cells that were finished.

    Examples
    --------
    >>> import paper_tables
    >>> cell = paper_tables.tables("heidelberger").cells[0]
    >>> cell.paper, cell.verdict
    ('heidelberger', 'agrees')
    """
    if paper is not None:
        one_of("The paper", paper, PAPERS)
    workers = None if workers is None else whole_number("`workers=`", workers)
    names = PAPERS if paper is None else (paper,)
    report = Report()
    simulator = Simulator(_seed(rng), quick, workers, scheduler, progress)
    try:
        for name in simulator.through(names, [CATALOGUE[name].COST for name in names]):
            report.paper = name
            CATALOGUE[name].regenerate(report, simulator)
    except KeyboardInterrupt:
        from regenmc import Interrupted

        finished = Tables._of(report, simulator.seed, quick, partial=True) if report.cells else None
        raise Interrupted(finished, simulator.seed) from None
    return Tables._of(report, simulator.seed, quick, partial=False)


def _seed(rng: "Seed | None") -> int:
    # A plain seed is checked here, so that tables without a simulation need not import Numba.
    if isinstance(rng, int):
        return whole_number("The seed", rng, least=0)
    from regenmc.sampling.streams import seed_of

    return seed_of(rng)
