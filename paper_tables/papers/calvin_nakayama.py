"""Calvin and Nakayama 1997 and 1998: permuted estimators, with return state v and second state w."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import regentheory as rt
from paper_tables.cells import PRINTED_REPLICATIONS, TableValues
from paper_tables.output import panels
from paper_tables.report import Report
from paper_tables.simulator import Simulator, Timed
from paper_tables.statistics import average, quotient, variance, variance_ratio
from regentheory.chains.numbers import Array

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

TITLE = "Calvin and Nakayama 1997 and 1998: permuted estimators"
COST = 12.0

# The size of Ehrenfest's urn, and the state whose hitting time is estimated.
SIZE = 8
TARGET = 7
STATES = range(SIZE + 1)
QUICK_REPLICATIONS = 100
# The timed runs are made in this many rounds, whose spread gives the standard error of the work.
ROUNDS = 4
CYCLES = 1_000
# By return state: the averages and the sample variances of the estimates of σ², for each w.
PRINTED = {
    1: ("13.97 13.97 13.98 13.96 13.97 13.98 13.96 13.97 13.97", "1.35 1.35 0.53 0.26 0.19 0.23 0.39 0.69 1.14"),
    2: ("13.98 13.98 13.98 13.98 13.99 13.99 14.00 13.99 13.99", "1.72 1.72 1.72 0.86 0.63 0.65 0.92 1.35 1.66"),
    4: ("13.90 13.90 13.92 13.91 13.90 13.88 13.88 13.90 13.89", "1.75 1.68 1.62 1.56 1.75 1.53 1.56 1.63 1.74"),
}
# The entries of the 1998 tables were not available.
NOT_PRINTED = (None,) * len(STATES)
# Cycles that make paths of equal mean length, by return state.
EQUAL_PATHS = {1: 1_000, 2: 3_500, 4: 8_750}
# The cycles in a run for the hitting time, by return state.
HITTING_CYCLES = {2: 1_000, 4: 2_500}


def _estimator(v: int, w: int) -> dict[str, object]:
    return {"method": "standard"} if w == v else {"method": "permuted", "using": [w]}


@dataclass
class _Experiments:
    """The experiments behind the tables. Three tables share the runs at v = 1, which are kept in `shared`."""

    report: Report
    simulator: Simulator
    urn: rt.Chain
    replications: int
    shared: dict[int, Timed] = field(default_factory=dict)

    def limit(self, v: int, w: int, cycles: int, **options: Any) -> float:
        """Compute the variance of an estimate from the given number of cycles, by the central limit theorem."""
        return rt.estimator_variance(self.urn, state=v, using=[w], **options).per_cycle / cycles

    def estimates(self, v: int, w: int, cycles: int, **options: object) -> Array:
        """Replicate one estimator. Every second state w sees the same paths, as in the papers."""
        options |= {"state": v, "cycles": cycles, "replications": self.replications} | _estimator(v, w)
        return self.simulator.replicate(f"{options['quantity']} {v} {cycles}", self.urn, None, **options).estimates

    def run_shared(self) -> None:
        """Make the runs at v = 1, and time them."""
        variants = {w: _estimator(1, w) for w in STATES}
        size = {"cycles": CYCLES, "replications": self.replications // ROUNDS}
        self.shared = self.simulator.timed(
            "shared", self.urn, "x", variants, ROUNDS, quantity="sigma2", state=1, **size
        )

    def sigma2(self, year: int, number: int, v: int, cycles: int, printed: Sequence[Sequence[str | None]]) -> None:
        """Add a table of estimates of σ²."""
        title = f"{year}, table {number}. Estimates of σ² from {cycles:,} cycles at v = {v}"
        self.report.begin(f"{year}-{number}", title, "second state")
        sigma2 = rt.joint_clt(self.urn, "x", only="sigma2").sigma2
        for w in self.simulator.through(STATES):
            values = self.shared[w].estimates if v == 1 else self.estimates(v, w, cycles, quantity="sigma2")
            limit = self.limit(v, w, cycles)
            self.report.simulated(f"w = {w}", "average", printed[0][w], sigma2, average(values))
            self.report.simulated(f"w = {w}", "variance", printed[1][w], limit, variance(values, limit))

    def efficiency(self) -> None:
        """Add the table of each estimator's work, variance and efficiency, relative to the standard estimator."""
        self.report.begin(
            "1998-4", "1998, table 4. Efficiency at v = 1, relative to the standard estimator", "second state"
        )
        standard = self.shared[1]
        for w, runs in self.shared.items():
            work = average(runs.seconds / standard.seconds)
            exact = self.limit(1, w, 1) / self.limit(1, 1, 1)
            gain = quotient(variance_ratio(standard.estimates, runs.estimates), work)
            self.report.simulated(f"w = {w}", "work", None, None, work)
            self.report.simulated(
                f"w = {w}", "variance", None, exact, variance_ratio(runs.estimates, standard.estimates)
            )
            self.report.simulated(f"w = {w}", "efficiency", None, None, gain)

    def hitting(self, number: int, v: int, cycles: int) -> None:
        """Add a table of estimates of the mean time to the target, with ξ and γ from one path."""
        title = f"1998, table {number}. Estimates of the mean time to state {TARGET} from {cycles:,} cycles at v = {v}"
        self.report.begin(f"1998-{number}", title, "second state")
        eta = rt.hitting(self.urn, state=v, target=[TARGET]).eta
        question = {"quantity": "hitting", "target": [TARGET]}
        for w in self.simulator.through(STATES):
            values = self.estimates(v, w, cycles, **question)
            limit = self.limit(v, w, cycles, **question)
            self.report.simulated(f"w = {w}", "average", None, eta, average(values))
            self.report.simulated(f"w = {w}", "bias", None, None, average(values - eta))
            self.report.simulated(f"w = {w}", "variance", None, limit, variance(values, limit))
            self.report.simulated(f"w = {w}", "mean squared error", None, limit, average((values - eta) ** 2))


def regenerate(report: Report, simulator: Simulator) -> None:
    """Add the three tables of 1997 and the six of 1998."""
    replications = QUICK_REPLICATIONS if simulator.quick else PRINTED_REPLICATIONS
    run = _Experiments(report, simulator, rt.models.ehrenfest(SIZE), replications)

    # Each step comes with its rough cost, for the progress bar. A table at v = 1 reuses the shared runs, at no cost.
    steps: list[tuple[Callable[[], None], float]] = [(run.run_shared, 4)]
    for number, (v, lines) in enumerate(PRINTED.items(), start=1):
        printed = [line.split() for line in lines]
        table = partial(run.sigma2, 1997, number, v, CYCLES, printed)
        steps.append((table, 0 if v == 1 else 1))
    for number, (v, cycles) in enumerate(EQUAL_PATHS.items(), start=1):
        table = partial(run.sigma2, 1998, number, v, cycles, (NOT_PRINTED, NOT_PRINTED))
        steps.append((table, 0 if v == 1 else 4))
    steps.append((run.efficiency, 0))
    for number, (v, cycles) in enumerate(HITTING_CYCLES.items(), start=5):
        steps.append((partial(run.hitting, number, v, cycles), 1))

    for step, _ in simulator.through(steps, [cost for _, cost in steps]):
        step()

    report.note(
        f"The model is Ehrenfest's urn of size {SIZE} with f = x. Each table has {replications:,} replications, whose "
        "paths all its rows share; w = v is the standard estimator. Exact values are limits for long runs, so an "
        "average may show a bias of order 1/cycles. Work is processor time, which no seed repeats, and efficiency is "
        "1/(work × variance)."
    )
    best = max(cell.computed for cell in report.own(report.cells) if cell.column == "efficiency")
    report.note(
        "The entries of the 1998 tables were not available to compare with. That paper's text gives about 0.17 to "
        "0.18 for the least variance in each of its tables 1 to 3, and nearly 8 for the best efficiency, which "
        f"is {best:.1f} here. The return states of tables 5 and 6 are inferred from their numbers of cycles."
    )


def draw(figure: "SubFigure", tables: TableValues) -> None:
    """Draw the variance of each estimator against the second state."""
    groups = {
        "1997: σ², equal numbers of cycles": {f"1997-{number}": v for number, v in enumerate(PRINTED, 1)},
        "1998: σ², equal path lengths": {f"1998-{number}": v for number, v in enumerate(EQUAL_PATHS, 1)},
        f"1998: time to state {TARGET}": {f"1998-{number}": v for number, v in enumerate(HITTING_CYCLES, 5)},
    }
    for axes, (title, states) in zip(figure.subplots(1, len(groups)), groups.items(), strict=True):
        for table, v in states.items():
            cells = panels.chosen(tables.cells, table, "variance")
            panels.series(axes, STATES, cells, f"C{list(PRINTED).index(v)}", f"v = {v}")
        axes.set(title=title, xlabel="second state w", xticks=STATES)
        axes.set_ylim(bottom=0)
    figure.axes[1].legend(frameon=False, loc="upper center")
    figure.axes[0].set_ylabel("variance of the estimate")
    panels.key(figure)
