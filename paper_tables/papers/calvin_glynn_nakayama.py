"""Calvin, Glynn and Nakayama 1999, section 6: the semi-regenerative estimator of σ² against the standard one."""

import itertools
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import regentheory as rt
from paper_tables.cells import PRINTED_REPLICATIONS, Measured, TableValues
from paper_tables.output import panels
from paper_tables.report import Report
from paper_tables.simulator import Simulator
from paper_tables.statistics import average, quotient, variance, variance_ratio
from regentheory.chains.numbers import Array
from regentheory.chains.step_model import Model
from regentheory.models.network import Clock
from regentheory.typing import StateSet

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

TITLE = "Calvin, Glynn and Nakayama 1999: estimators with many regeneration states"
COST = 200.0

NEW = "semi-regenerative"
STANDARD = "standard"

QUICK_REPLICATIONS = 70
QUICK_NETWORK_REPLICATIONS = 20
# A variance falls as 1/cycles once there are enough of them, so a quick run may be shorter.
QUICK_SHORTENING = 40
QUICK_CYCLES = 400
# A few of the replications are run for each method by itself, to time it. The rest are walked once for both.
ROUNDS = 3
ROUND_SIZE = 32

# The mean length of a run in table 1.
STEPS = 1_000_000
CHAINS = {
    "Erlang": ("the Erlang loss chain that the text describes", partial(rt.models.erlang_loss, 15, "15/2")),
    "Ehrenfest": ("Ehrenfest's urn of size 14", partial(rt.models.ehrenfest, 14)),
}
# For each return state: the variances of the new and the standard estimator, and the efficiency.
PRINTED = (
    ("0.10", "130.55", "1318.90"),
    ("0.10", "12.45", "120.48"),
    ("0.10", "2.57", "26.22"),
    ("0.10", "0.81", "8.50"),
    ("0.09", "0.39", "4.16"),
    ("0.09", "0.22", "2.31"),
    ("0.09", "0.14", "1.54"),
    ("0.09", "0.12", "1.32"),
)

# The network of section 6. A state regenerates if every station's length is one of the LEVELS.
NETWORK_STEPS = 100_000
STATIONS = 8
CAPACITY = 15
ARRIVAL = 5
LEVELS = (0, 3)
CLOCKS: dict[Clock, str] = {"uniformised": "uniformised", "jumps": "jump chain"}
PRINTED_GAIN = "6"


class Comparison(NamedTuple):
    """The two methods' estimates from the same paths, and the ratio of their processor times, new over standard."""

    new: Array
    standard: Array
    work: Measured

    @property
    def reduction(self) -> Measured:
        """How many times smaller the new variance is."""
        return variance_ratio(self.standard, self.new)

    @property
    def efficiency(self) -> Measured:
        """How many times smaller the new variance is at equal processor time."""
        return quotient(self.reduction, self.work)


def _compare(
    simulator: Simulator, name: str, model: Model, reward: str, using: StateSet, replications: int, **options: object
) -> Comparison:
    """Estimate σ² by both methods on the same paths, and time each method."""
    rounds, size = (2, replications // 5) if simulator.quick else (ROUNDS, ROUND_SIZE)
    rest = replications - rounds * size
    options = options | {"quantity": "sigma2"}
    variants: dict[str, dict[str, object]] = {NEW: {"method": NEW, "using": using}, STANDARD: {"method": STANDARD}}
    with simulator.share(0.0, 0.15):
        timed = simulator.timed(name, model, reward, variants, rounds, replications=size, **options)
    with simulator.share(0.15, 1.0):
        questions = [("sigma2", method) for method in variants]
        others = simulator.together(name, model, reward, questions, using=using, replications=rest, **options)
    new, standard = (
        np.concatenate([timed[method].estimates, more]) for method, more in zip(variants, others, strict=True)
    )
    return Comparison(new, standard, average(timed[NEW].seconds / timed[STANDARD].seconds))


def regenerate(report: Report, simulator: Simulator) -> None:
    """Add table 1 on two chains, and the network under two clocks."""
    with simulator.share(0.0, 0.7):
        for name in simulator.through(list(CHAINS)):
            _table(name, report, simulator)
    with simulator.share(0.7, 1.0):
        _network(report, simulator)
    cells = [cell for cell in report.own(report.cells) if cell.column in (NEW, STANDARD)]
    fits = {name: [cell.verdict == "agrees" for cell in cells if cell.table == f"1 ({name})"] for name in CHAINS}
    scaling = " (shorter ones are scaled to that)" if simulator.quick else ""
    report.note(
        f"Table 1 is for runs of about {STEPS:,} steps{scaling}, with "
        "all states as regeneration states. The paper names no reward; here f = x. Of the printed variances, "
        + " and ".join(f"{sum(fit)} of {len(fit)} fit the {name} chain" for name, fit in fits.items())
        + ". Exact values are limits for long runs, which a rare return state with few cycles has not reached, so "
        "print is judged against the simulation."
    )
    report.note(
        "Efficiency is the standard estimator's variance × work over the semi-regenerative one's. Work is processor "
        "time, which depends on the machine and the program, and which no seed repeats."
    )
    report.note(
        "The paper does not define the network's 'discrete-time version', so both usual ones are run. Their exact σ² "
        "follows from the stations' independence. A run has only a few dozen cycles, which biases the averages; the "
        "mean squared error takes that in."
    )


def _table(name: str, report: Report, simulator: Simulator) -> None:
    description, build = CHAINS[name]
    report.begin(f"1 ({name})", f"Table 1 on {description}: variances of estimates of σ²", "state")
    chain = build()
    replications = QUICK_REPLICATIONS if simulator.quick else PRINTED_REPLICATIONS
    for state, share in simulator.through(list(enumerate(rt.stationary(chain)[: len(PRINTED)]))):
        row = f"x₁ = {state}"
        cycles = round(STEPS * share)
        printed = PRINTED[state]
        run = min(cycles, max(QUICK_CYCLES, cycles // QUICK_SHORTENING)) if simulator.quick else cycles
        runs = _compare(simulator, f"{name} {state}", chain, "x", "all", replications, state=state, cycles=run)
        for method, using, text, values in (
            (NEW, "all", printed[0], runs.new),
            (STANDARD, None, printed[1], runs.standard),
        ):
            limit = rt.estimator_variance(chain, "x", state=state, using=using).per_cycle / cycles
            # A quick run's estimates are scaled to have the variance of a run of the paper's length.
            scaled = values * (run / cycles) ** 0.5
            report.simulated(row, method, text, limit, variance(scaled, limit))
        report.simulated(row, "efficiency", printed[2], None, runs.efficiency)


def empty_network_cycle(
    clock: str, stations: int = STATIONS, capacity: int = CAPACITY, arrival: Fraction | int = ARRIVAL
) -> float:
    """Compute the mean number of steps between visits to the empty network, whose stations serve at rate 1."""
    idle = rt.stationary(rt.models.queue(arrival=arrival / stations, service=1, servers=1, capacity=capacity))[0]
    if clock == "uniformised":
        return idle**-stations
    # Each customer who is served makes two jumps, and the empty network is left at the total arrival rate.
    jumps_per_time = 2 * stations * (1 - idle)
    return jumps_per_time / (arrival * idle**stations)


def _network(report: Report, simulator: Simulator) -> None:
    title = f"The network of eight stations: estimates of σ² from about {NETWORK_STEPS:,} steps, S = {{0,3}}⁸"
    report.begin("network", title, "")
    using = list(itertools.product(LEVELS, repeat=STATIONS))
    replications = QUICK_NETWORK_REPLICATIONS if simulator.quick else PRINTED_REPLICATIONS
    for clock, column in simulator.through(list(CLOCKS.items())):
        model = rt.models.parallel_queues(STATIONS, CAPACITY, ARRIVAL, service=1, clock=clock)
        sigma2 = rt.joint_clt(model, "sum(x)", only="sigma2").sigma2
        cycles = round(NETWORK_STEPS / empty_network_cycle(clock))
        runs = _compare(simulator, clock, model, "sum(x)", using, replications, state=using[0], cycles=cycles)
        for method, values in ((STANDARD, runs.standard), (NEW, runs.new)):
            report.simulated(f"{method}: average", column, None, sigma2, average(values))
            report.simulated(f"{method}: variance", column, None, None, variance(values))
            report.simulated(f"{method}: mean squared error", column, None, None, average((values - sigma2) ** 2))
        report.simulated("variance reduction", column, PRINTED_GAIN, None, runs.reduction)
        report.simulated("relative work", column, None, None, runs.work)
        report.simulated("efficiency", column, PRINTED_GAIN, None, runs.efficiency)


def draw(figure: "SubFigure", tables: TableValues) -> None:
    """Draw table 1 on each chain, and the network's variance reduction."""
    *chains, network = figure.subplots(1, len(CHAINS) + 1, width_ratios=[3] * len(CHAINS) + [2])
    for axes, name in zip(chains, CHAINS, strict=True):
        for number, method in enumerate((STANDARD, NEW)):
            cells = panels.chosen(tables.cells, f"1 ({name})", method)
            panels.series(axes, range(len(PRINTED)), cells, f"C{number}", method)
        axes.set(title=f"Table 1 on the {name} chain", xlabel="return state", xticks=range(len(PRINTED)))
        panels.logarithmic(axes)
    chains[0].set_ylabel("variance of the estimate of σ²")
    chains[-1].legend(frameon=False)
    gains = [cell for cell in tables.cells if cell.row == "variance reduction"]
    panels.series(network, range(len(CLOCKS)), gains, "C2", "")
    network.set(title="The network", ylabel="variance reduction", xlim=(-0.6, len(CLOCKS) - 0.4))
    network.set_xticks(range(len(CLOCKS)), CLOCKS.values())
    network.set_ylim(bottom=0, top=1.1 * network.get_ylim()[1])
    panels.key(figure)
