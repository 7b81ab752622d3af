"""`regen tables`."""

from typing import Annotated

import typer

from regencli.options import groups
from regencli.options.groups import check_plot, plot_option
from regencli.options.values import OUTPUT, RUN, count, given, option
from regencli.process.terminal import Terminal

_PAPER_HELP = "Name glynn-iglehart, heidelberger, calvin-nakayama or calvin-glynn-nakayama. By default all four."


def tables(
    terminal: Terminal,
    paper: Annotated[str | None, typer.Argument(help=_PAPER_HELP, metavar="[PAPER]", show_default=False)] = None,
    format: Annotated[str | None, option("Print the tables as markdown, csv or latex.", "NAME", OUTPUT)] = None,
    out: Annotated[str | None, option("Write each paper's tables and figure to this folder.", "DIR", OUTPUT)] = None,
    plot: Annotated[str | None, plot_option("the tables' values")] = None,
    quick: Annotated[bool, option("Make the simulations small.", None, RUN, "--quick")] = False,
    seed: Annotated[int | None, option("Use this random seed in place of the fixed one.", "N", RUN, read=count)] = None,
    workers: groups.Workers = None,
    scheduler: groups.Scheduler = None,
) -> None:
    """Regenerate the papers' tables, and set each cell beside the printed one.

    Example: regen tables heidelberger --format markdown
    """
    import paper_tables
    from paper_tables.output.folder import check_folder
    from paper_tables.output.formats import SUFFIXES
    from regentheory.errors import one_of

    if format is not None:
        one_of("--format", format, SUFFIXES)
    check_plot(plot)
    if out is not None:
        check_folder(out)

    terminal.text = str if format is None else lambda result: result.render(format)
    run = given(paper=paper, rng=seed, workers=workers, scheduler=scheduler)
    result = paper_tables.tables(quick=quick, progress=terminal.progress, **run)
    terminal.show(result)
    for path in [] if out is None else result.write(out, **given(format=format)):
        terminal.tell("notice", f"Wrote {path}")
    if plot is not None:
        result.plot(plot)
