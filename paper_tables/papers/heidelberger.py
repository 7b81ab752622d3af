"""Heidelberger 1978, tables 1 and 2: the variance reduction from simulating the modified chain."""

from typing import TYPE_CHECKING, Any

import regentheory as rt
from paper_tables.cells import TableValues
from paper_tables.output import panels
from paper_tables.report import Report
from paper_tables.simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

TITLE = "Heidelberger 1978: increasing the frequency of regenerations"
COST = 0.2

RULES: dict[str, dict[str, Any]] = {
    "S = 2": {"steps": 2},
    "S = 3": {"steps": 3},
    "block exit": {"blocks": (1, 3, 3, 3, 3, 2)},
}
# R_S² and R_S for each rule: by the queue's load, and by the number of repairmen and their rate.
QUEUE = {
    ".25": (".4264 .2923 .2942", ".6530 .5406 .5424"),
    ".50": (".4590 .3620 .4441", ".6775 .6016 .6664"),
    ".75": (".4841 .3585 .4037", ".6957 .5987 .6353"),
    ".90": (".4888 .3422 .3624", ".6991 .5850 .6020"),
    ".95": (".4893 .3370 .3510", ".6995 .5805 .5925"),
    ".99": (".4895 .3333 .3429", ".6996 .5773 .5856"),
}
REPAIRMAN = {
    (1, 12): (".4676 .3358 .3602", ".6837 .5795 .6002"),
    (2, 6): (".4597 .3128 .2821", ".6780 .5593 .5311"),
    (3, 4): (".4532 .2950 .2447", ".6732 .5431 .4947"),
    (4, 3): (".4476 .2821 .2432", ".6691 .5311 .4932"),
}


def regenerate(report: Report, simulator: Simulator) -> None:
    """Add both tables. Every cell is exact, so nothing is simulated."""
    report.begin("1", "Table 1. M/M/1 queue with capacity 14, r = EX, return state 0", "load")
    for load, printed in QUEUE.items():
        _rows(report, f"ρ = {load}", rt.models.queue(arrival=f"0{load}", service=1, servers=1, capacity=14), printed)
    report.begin("2", "Table 2. Repairman problem with 10 machines and 4 spares, r = EX, return state 0", "repairmen")
    for (servers, rate), printed in REPAIRMAN.items():
        model = rt.models.repairman(machines=10, spares=4, servers=servers, failure=1, repair=rate)
        _rows(report, f"c = {servers}, μ = {rate}", model, printed)
    report.note(
        "R² is the paper's R_S²: the variance of the estimate of r from the modified chain, over that from as many "
        "steps of the plain chain with mean holding times. R, its root, is the ratio of the intervals' widths. One "
        "step of the modified chain is S plain steps, or lasts until the exit from a block; the blocks have 1, 3, 3, "
        "3, 3 and 2 states."
    )
    gaps = [abs(cell.computed - cell.printed) for cell in report.own(report.cells) if cell.printed is not None]
    report.note(f"No printed value is further than {max(gaps):.5f} from the exact one.")


def _rows(report: Report, name: str, model: rt.Chain, printed: tuple[str, str]) -> None:
    """Add one model's row of R² and its row of R, each with a cell for every stopping rule."""
    results = [rt.modify(model, "x", state=0, **rule) for rule in RULES.values()]
    computed = {"R²": [result.R2 for result in results], "R": [result.R for result in results]}
    for (symbol, values), printed_line in zip(computed.items(), printed, strict=True):
        for rule, text, value in zip(RULES, printed_line.split(), values, strict=True):
            report.exact(f"{name}: {symbol}", rule, text, value)


def draw(figure: "SubFigure", tables: TableValues) -> None:
    """Draw R_S² for each stopping rule."""
    squares = [cell for cell in tables.cells if cell.row.endswith("R²")]
    queue, repairman = figure.subplots(1, 2, sharey=True)
    for number, rule in enumerate(RULES):
        panels.series(queue, [float(load) for load in QUEUE], panels.chosen(squares, "1", rule), f"C{number}", rule)
        panels.series(repairman, [c for c, _ in REPAIRMAN], panels.chosen(squares, "2", rule), f"C{number}", rule)
    queue.set(title="Table 1: M/M/1 queue", xlabel="load ρ", ylabel="variance, modified over plain")
    repairman.set(title="Table 2: repairman problem", xlabel="repairmen c", xticks=[c for c, _ in REPAIRMAN])
    repairman.legend(loc="center right", frameon=False)
    panels.key(figure, {name: panels.KEY[name] for name in ("exact", "printed")})
