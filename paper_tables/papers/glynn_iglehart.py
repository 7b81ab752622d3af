"""Glynn and Iglehart 1987, tables 4.1 to 4.3: the limiting covariance of the estimates of r and σ."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import regentheory as rt
from paper_tables.cells import Cell, Measured, TableValues
from paper_tables.output import panels
from paper_tables.report import Entry, Report
from paper_tables.simulator import Simulator
from paper_tables.statistics import average, covariance, variance
from regentheory.exact.long_run.clt import JointCLT

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

TITLE = "Glynn and Iglehart 1987: the joint limit of the mean and variance estimators"
COST = 5.0

STATES = (0, 5, 10)
ROWS = ("Eτ", "d(1,1)", "d(1,2)", "d(2,2)", "dμ(1,1)", "dμ(1,2)", "dμ(2,2)")
# D is a limit, so each run must be long: long enough to estimate σ² with this relative standard deviation.
RUN_PRECISION = 0.1
# Where cycles are long there are fewer runs, never shorter ones.
STEPS_PER_STATE = 40_000_000
FEWEST_RUNS = 160
MOST_RUNS = 1_000
# A quick check makes this many times fewer runs.
QUICK_DIVISOR = 5


class Example(NamedTuple):
    """A model, and its printed table with a line for each of `ROWS`."""

    name: str
    estimand: str
    model: Callable[[], rt.Chain]
    reward: str
    printed: str


EXAMPLES = {
    "4.1": Example(
        "M/M/5 queue",
        "r = EX",
        partial(rt.models.queue, arrival=10, service=4, servers=5, capacity=14),
        "x",
        """ 1.24828   0.51130       16.36170
            2.18920   2.18920        2.18919
            2.84292   2.84292        2.84290
           68.78821  30.18836  1432033.12500
            2.18920   2.18920        2.18919
            5.60163  -0.02955      -13.44083
           24.76746  10.04333      190.10800""",
    ),
    "4.2": Example(
        "M/M/∞ queue",
        "r = P(X ≤ 10)",
        partial(rt.models.queue, arrival=35, service=5, servers=14, capacity=14),
        "x <= 10",
        """  31.15363   0.12975   0.16479
              0.01702   0.01702   0.01702
             -0.01612  -0.01612  -0.01612
           5436.38379   0.03313   0.03253
              0.01702   0.01702   0.01702
             -0.03234  -0.02532  -0.00122
              0.90090   0.05396   0.01007""",
    ),
    "4.3": Example(
        "Repairman problem",
        "r = P(X ≤ 2)",
        partial(rt.models.repairman, machines=10, spares=4, servers=3, failure=1, repair=4),
        "x <= 2",
        """ 1.64168  0.43228      9.33730
            0.17208  0.17208      0.17208
            0.01104  0.01104      0.01104
           16.98646  0.97848  11340.19727
            0.17208  0.17208      0.17208
           -0.32921  0.21195      0.59497
            1.14822  0.50353      7.05369""",
    ),
}


class Column(NamedTuple):
    """One column of a table, which is one model at one return state."""

    model: rt.Chain
    reward: str
    clt: JointCLT
    cells: list[Cell]

    @property
    def cycles(self) -> int:
        """The length of a run that estimates σ² to `RUN_PRECISION`."""
        assert self.clt.D is not None
        # After m cycles, the relative variance of σ̂² is 4·d22/(σ²·m·Eτ).
        relative_variance_per_cycle = 4 * self.clt.D[1][1] / (self.clt.sigma2 * self.clt.E_tau)
        return math.ceil(relative_variance_per_cycle / RUN_PRECISION**2)

    def steps(self) -> float:
        """The mean number of jumps in a run."""
        jumps = rt.Reward(transition=1)
        return self.cycles * rt.cycle_moment(self.model, jumps, state=self.clt.state, powers=(1, 0), centred=False)


def regenerate(report: Report, simulator: Simulator) -> None:
    """Add the 63 exact cells, the mistake behind the printed d(2,2), and a simulation of every cell."""
    cases = []
    for table, example in EXAMPLES.items():
        report.begin(table, f"Table {table}. {example.name}, {example.estimand}", "")
        model = example.model()
        columns = np.reshape(example.printed.split(), (len(ROWS), -1)).T.tolist()
        cases += [_case(report, model, example.reward, *column) for column in zip(STATES, columns, strict=True)]
    _explain(report, cases)
    _note_best_states(report)

    steps = [case.steps() for case in cases]
    counts = [int(np.clip(STEPS_PER_STATE / each, FEWEST_RUNS, MOST_RUNS)) for each in steps]
    for case, count in simulator.through(list(zip(cases, counts, strict=True)), np.multiply(steps, counts).tolist()):
        measured = _simulated(simulator, case, count // QUICK_DIVISOR if simulator.quick else count)
        for cell, value in zip(case.cells, measured, strict=True):
            report.check(cell, value, case.cycles)
    _judge(report)


def _case(report: Report, model: rt.Chain, reward: str, state: int, printed: list[str]) -> Column:
    """Add one column's exact cells, and the d(2,2) that the paper's slip gives."""
    clt = rt.joint_clt(model, reward, state=state)
    assert clt.D is not None
    assert clt.D_mu is not None
    values = [clt.E_tau, *(matrix[i][j] for matrix in (clt.D, clt.D_mu) for i, j in ((0, 0), (0, 1), (1, 1)))]
    column = f"return state {state}"
    cells = [report.exact(row, column, text, value) for row, text, value in zip(ROWS, printed, values, strict=True)]
    fourth = rt.cycle_moment(model, reward, state=state, powers=(0, 4))
    report.reconstruct("d(2,2)", column, printed[ROWS.index("d(2,2)")], d22(clt, fourth))
    return Column(model, reward, clt, cells)


def d22(clt: JointCLT, tau_squared: float) -> float:
    """Evaluate equation (3.2) from the cycle moments, with this value for the Eτ² in EA²."""
    sigma2 = clt.sigma2
    # In the paper's notation, A = Z² − σ²τ and d(2,2) = E(A − λZ)²/(4σ² Eτ).
    lambda_ = 2 * clt.E_Ztau / clt.E_tau
    E_A2 = clt.E_Z4 - 2 * sigma2 * clt.E_Z2tau + sigma2**2 * tau_squared
    E_AZ = clt.E_Z3 - sigma2 * clt.E_Ztau
    return (E_A2 - 2 * lambda_ * E_AZ + lambda_**2 * clt.E_Z2) / (4 * sigma2 * clt.E_tau)


def _simulated(simulator: Simulator, case: Column, replications: int) -> list[Measured]:
    """Estimate the rows from their definition: covariances over independent runs, times the length of a run."""
    clt = case.clt
    first = case.cells[0]
    length, mean, sigma2, square = simulator.together(
        f"{first.table} {first.column}",
        case.model,
        f"({case.reward}) - {clt.mean!r}",  # With this reward, a cycle earns Z.
        [(quantity, "standard") for quantity in ("smooth", "mean", "sigma2", "second-moment")],
        function="tau",
        state=clt.state,
        cycles=case.cycles,
        replications=replications,
    )

    root_of_time = math.sqrt(case.cycles * clt.E_tau)
    scaled_mean = root_of_time * mean
    scaled_sigma = root_of_time * np.sqrt(sigma2)
    # Someone who knew r and Eτ would estimate σ² by the average of Z² over Eτ. That gives the matrix D_μ.
    scaled_sigma_with_known_mean = root_of_time * np.sqrt(square / clt.E_tau)

    rows = [average(length)]
    for sigma, limit in ((scaled_sigma, clt.D), (scaled_sigma_with_known_mean, clt.D_mu)):
        assert limit is not None
        rows.append(variance(scaled_mean, limit[0][0]))
        rows.append(covariance(scaled_mean, sigma, limit))
        rows.append(variance(sigma, limit[1][1]))
    return rows


def _explain(report: Report, cases: list[Column]) -> None:
    """Add the notes on the printed d(2,2)."""
    rebuilt = report.own(report.reconstructed)
    report.note(
        "Why d(2,2) differs. Equation (3.2) of the paper needs EA² = EZ⁴ − 2σ² E[Z²τ] + σ⁴ Eτ², where τ is a cycle's "
        "length and Z its centred reward. The lines 'with Eτ⁴' put Eτ⁴ in place of Eτ² and change nothing else: "
        f"that gives {sum(cell.verdict == 'agrees' for cell in rebuilt)} of the {len(rebuilt)} printed values. "
        "The paper's formula is right, and its tables hold that slip."
    )
    report.note(
        f"With the exact values d(2,2) is below dμ(2,2) in {sum(case.clt.penalty < 0 for case in cases)} of the "
        f"{len(cases)} columns: estimating r usually helps in estimating σ, against the paper's lesson 4."
    )


def _note_best_states(report: Report) -> None:
    """Add a note that compares three ways to choose the return state, among all the states of each model."""
    comparisons = []
    for table, example in EXAMPLES.items():
        model = example.model()
        by_d22 = rt.rank_states(model, example.reward)
        shortest = min(by_d22.ranking, key=lambda row: row.E_tau)
        by_coverage = rt.rank_states(model, example.reward, by="coverage")
        states = (row.states[0] for row in (shortest, by_d22.best, by_coverage.best))
        comparisons.append("{}, {} and {} in table {}".format(*states, table))
    report.note(
        "The paper studies d(2,2) as a likely cause of poor coverage. Among all return states, those with the shortest "
        "cycles, the least d(2,2), and the best coverage of Student's 95% interval are " + "; ".join(comparisons) + "."
    )


def _judge(report: Report) -> None:
    """Add a note that sums up the Monte Carlo check."""
    checks = report.own(report.checks)
    disputed = [check for check in checks if check.row == "d(2,2)"]
    misses = sum(check.verdict == "differs" for check in checks)
    runs = [check.replications for check in checks]
    cycles = [check.cycles for check in checks]
    marking = " (the rest are marked !)" if misses else ""
    report.note(
        f"Monte Carlo check. {len(checks) - misses} of the {len(checks)} simulated values are within four standard "
        f"errors of the exact ones{marking}, and the simulation rules out "
        f"{sum(check.printed_verdict == 'differs' for check in disputed)} of the {len(disputed)} printed d(2,2). "
        f"The covariances are taken over {min(runs):,} to {max(runs):,} independent runs of {min(cycles):,} to "
        f"{max(cycles):,} cycles: enough, at each return state, for one run to estimate σ² to {RUN_PRECISION:.0%}."
    )


def _d22_of(table: str, entries: tuple[Entry, ...]) -> list[Entry]:
    return [entry for entry in entries if (entry.table, entry.row) == (table, "d(2,2)")]


def draw(figure: "SubFigure", tables: TableValues) -> None:
    """Draw d(2,2) as printed, as computed exactly, as simulated, and with the paper's slip."""
    slip = {"marker": "x", "markersize": 5, "linestyle": "none", "color": "C3"}
    for axes, (table, example) in zip(figure.subplots(1, len(EXAMPLES)), EXAMPLES.items(), strict=True):
        cells = _d22_of(table, tables.cells)
        rebuilt = _d22_of(table, tables.with_E_tau4)
        for x, cell in zip(STATES, cells, strict=False):
            axes.plot([x - 1, x + 1], [cell.computed] * 2, color="C0")
            axes.plot(x, cell.printed, color="C3", **(panels.RING | {"markersize": 10}))
        for x, check in zip(STATES, _d22_of(table, tables.monte_carlo), strict=False):
            axes.errorbar(x, check.simulated, 2 * check.standard_error, color="0.15", **panels.DOT)
        axes.plot(STATES[: len(rebuilt)], [cell.computed for cell in rebuilt], **slip)
        axes.set(title=f"{table}: {example.name}", xlabel="return state", xticks=STATES, ymargin=0.08)
        panels.logarithmic(axes)
    figure.axes[0].set_ylabel("d(2,2)")
    styles = panels.KEY | {"exact": {"color": "C0"}, "printed": panels.RING | {"color": "C3"}}
    panels.key(figure, styles | {"with Eτ⁴ in place of Eτ²": slip})
