"""The cells of the coverage study. The thresholds were chosen on TUNING, and the other lists are reported."""

from collections.abc import Callable
from typing import Any, NamedTuple

from scipy import stats

import regentheory as rt
from regentheory import holding
from validation import chains
from validation.coverage import assumptions, logs
from validation.coverage.outputs import Controlled, last_output, waits_by_service
from validation.coverage.replications import autoregression, call_centre, column, machine, paired, queue, replicated
from validation.coverage.sources import Outcome, Replicated, stopped


class Cells(NamedTuple):
    """A cell for each of the `lengths`, which are in `unit`. `runs(length, count, seed)` makes its runs."""

    name: str
    runs: Callable[[int, int, int], Outcome]
    lengths: tuple[int, ...]
    unit: str = "cycles"


def of(model: Any, reward: Any = None, **options: Any) -> Replicated:
    """The replications of a model, with the options of `regenmc.replicate`."""
    return Replicated(model, reward, options)


def unbounded(load: float, servers: int = 1) -> Any:
    """An M/M/s queue, whose states are not listed."""
    return rt.models.queue(arrival=load * servers, service=1, servers=servers, capacity="inf")


def roomy(load: float) -> Any:
    """An M/M/1 queue with room for 400, which is listed, and so ten times as quick to simulate."""
    return rt.models.queue(arrival=load, service=1, servers=1, capacity=400)


def breakdowns(repair: holding.Law) -> rt.Chain:
    """A machine that works (0), slows (1) and is repaired (2), which takes a heavy-tailed time."""
    return rt.semi_markov([[0, 0.7, 0.3], [0.5, 0, 0.5], [1, 0, 0]], [holding.exponential(0.2), 1, repair])


def redundant(units: int, failure: float) -> rt.Chain:
    """Redundant units with one repairer. The state is the number of units that have failed."""
    rates = {(k, k + 1): (units - k) * failure for k in range(units)} | {(k + 1, k): 1.0 for k in range(units)}
    return rt.ctmc(rates)


REPAIRMAN = rt.models.repairman()
QUEUE = rt.models.queue()
LOSS = rt.models.erlang_loss()
URN = rt.models.ehrenfest(8)
# Two units fail one by one, or very rarely both at once. That rare event has a long repair.
COMMON_CAUSE = rt.ctmc(
    {("ok", "one"): 2e-3, ("ok", "both"): 2e-8, ("one", "ok"): 0.5, ("one", "two"): 1e-3, ("two", "one"): 0.5}
    | {("both", "ok"): 1 / 200}
)
SEMI = "semi-regenerative"
BIASED = "failure-biasing"

TUNING = [
    Cells("M/M/1 at 0.5, mean", of(unbounded(0.5), state=0), (10, 100, 1_000, 5_000)),
    Cells("M/M/1 at 0.9, mean", of(unbounded(0.9), state=0), (30, 300)),
    Cells("M/M/1/400 at 0.9, mean", of(roomy(0.9), state=0), (3_000, 20_000)),
    Cells("M/M/1 at 0.5, σ²", of(unbounded(0.5), state=0, quantity="sigma2"), (100, 1_000, 5_000)),
    Cells("repairman, mean", of(REPAIRMAN), (30, 300, 3_000)),
    Cells("repairman, σ²", of(REPAIRMAN, quantity="sigma2"), (30, 300, 3_000, 30_000)),
    Cells("repairman, σ², semi-regenerative", of(REPAIRMAN, quantity="sigma2", method=SEMI), (100, 1_000, 10_000)),
    Cells("repairman, hitting time", of(REPAIRMAN, state=0, target=8), (100, 1_000, 3_000)),
    Cells("Ehrenfest, mean", of(URN), (10, 30, 100, 1_000)),
    Cells("Ehrenfest, σ², permuted", of(URN, quantity="sigma2", method="permuted"), (100, 1_000, 10_000)),
    Cells("Ehrenfest, σ², semi-regenerative", of(URN, quantity="sigma2", method=SEMI), (30, 300, 3_000)),
    Cells("lognormal repairs, mean", of(breakdowns(holding.lognormal(0, 1.5)), "x==2"), (30, 300, 3_000, 30_000)),
    Cells("3 units, hitting time, biased", of(redundant(3, 1e-3), state=0, target=3, importance=BIASED), (30, 300)),
    Cells("lopsided DTMC, mean", of(chains.DTMC, chains.WITH_LUMPS), (30, 100)),
    Cells("lopsided DTMC, discounted", of(chains.DTMC, chains.LEVELS, state=0, discount_factor=0.9), (30, 300)),
    Cells("log of M/M/1 at 0.5", logs.queue_log(0.5), (300, 10_000), "rows"),
    Cells("cycles correlated by 0.5", logs.correlated_cycles(0.5), (50, 500)),
]

HELD_OUT = [
    Cells("M/M/1 at 0.8, mean", of(unbounded(0.8), state=0), (10, 100, 1_000)),
    Cells("M/M/1/400 at 0.8, mean", of(roomy(0.8), state=0), (1_000, 10_000, 30_000)),
    Cells("M/M/1 at 0.95, mean", of(unbounded(0.95), state=0), (100,)),
    Cells("M/M/1/400 at 0.95, mean", of(roomy(0.95), state=0), (1_000, 10_000)),
    Cells("M/M/3 at 0.7, mean", of(unbounded(0.7, 3), state=2), (30, 300, 3_000)),
    Cells("M/M/5/14, mean", of(QUEUE), (30, 300, 3_000)),
    Cells("M/M/5/14, σ²", of(QUEUE, quantity="sigma2"), (100, 1_000, 10_000, 50_000)),
    Cells("M/M/5/14, σ², semi-regenerative", of(QUEUE, quantity="sigma2", method=SEMI), (300, 3_000, 10_000)),
    Cells("M/M/5/14, hitting time", of(QUEUE, state=2, target=9), (100, 1_000, 10_000)),
    Cells("M/M/5/14, derivative", of(QUEUE, parameter="arrival"), (300, 10_000)),
    Cells("Erlang loss, mean", of(LOSS), (30, 100, 1_000)),
    Cells("Erlang loss, σ², permuted", of(LOSS, quantity="sigma2", method="permuted"), (300, 10_000)),
    Cells("common cause, mean", of(COMMON_CAUSE, "two,both"), (1_000, 50_000, 200_000)),
    Cells("Weibull repairs, mean", of(breakdowns(holding.weibull(0.4, 1)), "x==2"), (30, 300, 3_000)),
    Cells(
        "6 units, hitting time, biased",
        of(redundant(6, 0.02), state=0, target=6, importance=BIASED),
        (100, 1_000, 10_000),
    ),
    Cells("lopsided CTMC, mean", of(chains.CTMC, chains.LEVELS), (30, 300)),
    Cells("lopsided CTMC, hitting time, semi-regenerative", of(chains.CTMC, state=0, target=4, method=SEMI), (30, 300)),
    Cells("lopsided CTMC, second moment", of(chains.CTMC, chains.LEVELS, quantity="second-moment"), (100, 3_000)),
    Cells("M/M/5/14, σ², stopped", stopped(QUEUE, quantity="sigma2"), (200,), "thousandths of precision"),
    Cells("log of M/M/1 at 0.7", logs.queue_log(0.7), (300, 5_000), "rows"),
    Cells("cycles correlated by 0.3", logs.correlated_cycles(0.3), (50, 500)),
    Cells("cycles that warm up", logs.warming_cycles(1), (50, 500)),
    Cells("life test, censored", logs.life_test(2.5), (150,), "units"),
    Cells("1/u of exponentials", logs.smooth_function("1/u", 1), (30, 300), "vectors"),
]

_FALSE_CONDITION = assumptions.autoregression(0.95, "abs(x[0]) < 3")
_NEARLY_TRUE_CONDITION = assumptions.autoregression(0.2, "abs(x[0]) < 2")
_SHORT_WAIT = assumptions.lindley(0.5, "x[0] < 2")
_NO_WAIT = assumptions.lindley(0.5, "x[0] == 0")

# An assumption of the interval is false in these cells, except in the controls.
ASSUMPTIONS = [
    Cells(
        "false regenerations, AR(1) with 0.95, σ²",
        assumptions.simulated(_FALSE_CONDITION, 400, quantity="sigma2"),
        (2_000,),
    ),
    Cells("false regenerations, AR(1) with 0.2, mean", assumptions.simulated(_NEARLY_TRUE_CONDITION, 0), (100,)),
    Cells("false regenerations, short waits, mean", assumptions.simulated(_SHORT_WAIT, 1), (5_000,)),
    Cells("control: true regenerations, mean", assumptions.simulated(_NO_WAIT, 1), (10_000,)),
    Cells("30 call centres from empty, batch means", assumptions.call_centres(30), (1_500, 3_000), "calls each"),
    Cells("100 runs of M/M/1 at 0.5, by cycles", assumptions.queues_by_cycles(0.5, 100), (300,), "rows each"),
    Cells("100 runs of two states, by cycles", assumptions.mode_switches(100), (300,), "rows each"),
    Cells(
        "100 AR(1) runs from the mean, quantile 0.95", assumptions.autoregressions(100, True, 0.95), (300,), "rows each"
    ),
    Cells("control: 5 runs of M/M/1 at 0.5, by cycles", assumptions.queues_by_cycles(0.5, 5), (6_000,), "rows each"),
    Cells("control: 30 stationary AR(1) runs, mean", assumptions.autoregressions(30, False), (1_000,), "rows each"),
    Cells(
        "control: 30 stationary AR(1) runs, quantile 0.9",
        assumptions.autoregressions(30, False, 0.9),
        (1_000,),
        "rows each",
    ),
    Cells("one log twice, by cycles and by batches", assumptions.two_rewards(one_log=True), (20_000,), "rows"),
    Cells("two series correlated by −0.5", assumptions.two_series(-0.5), (5_000,), "rows"),
    Cells("control: two logs, by cycles and by batches", assumptions.two_rewards(one_log=False), (20_000,), "rows"),
    Cells("control: two independent series", assumptions.two_series(0), (5_000,), "rows"),
]

# The thresholds for replications were fitted with these cells in view, on other seeds.
REPLICATIONS = [
    Cells("replications: 10 runs of M/M/1 at 0.5", replicated(queue(0.5), 10), (300, 2_000), "rows each"),
    Cells("replications: 20 runs of M/M/1 at 0.8", replicated(queue(0.8), 20), (300, 2_500), "rows each"),
    Cells("replications: 200 runs of M/M/1 at 0.9", replicated(queue(0.9), 200), (200,), "rows each"),
    Cells(
        "replications: 20 runs of M/M/1 at 0.5, quantile 0.9",
        replicated(queue(0.5), 20, quantile=0.9),
        (1_000,),
        "rows each",
    ),
    Cells("replications: 10 call centres", replicated(call_centre(95), 10), (500, 1_200, 4_000), "calls each"),
    Cells(
        "replications: 10 call centres, warm-up 100",
        replicated(call_centre(95), 10, warm_up=100),
        (4_000,),
        "calls each",
    ),
    Cells(
        "replications: 10 call centres, warm-up 1,000",
        replicated(call_centre(95), 10, warm_up=1_000),
        (4_000,),
        "calls each",
    ),
    Cells("replications: 5 call centres", replicated(call_centre(95), 5), (2_000,), "calls each"),
    Cells("replications: 30 timed runs of a machine", replicated(machine(1), 30), (100,), "repairs each"),
    Cells("replications: 30 AR(1) runs from 3", replicated(autoregression(0.95, 3), 30), (100, 500), "rows each"),
    Cells(
        "replications: 30 AR(1) runs from 0, quantile 0.9",
        replicated(autoregression(0.9, 0), 30, quantile=0.9),
        (300,),
        "rows each",
    ),
    Cells("replications: a normal column", column(stats.norm(5)), (10,), "values"),
    Cells("replications: an exponential column", column(stats.expon()), (10, 100), "values"),
    Cells("replications: a lognormal column", column(stats.lognorm(0.5)), (30,), "values"),
    Cells("replications: a normal column, median", column(stats.norm(5), quantile=0.5), (30,), "values"),
    Cells(
        "paired: 10 call centres, 95 less 98 agents",
        paired(call_centre(95), call_centre(98), 10),
        (800, 3_000),
        "calls each",
    ),
    Cells("paired: 10 runs of M/M/1 at 0.5 less 0.45", paired(queue(0.5), queue(0.45), 10), (1_000,), "rows each"),
    Cells(
        "paired: 10 runs of M/M/1 at 0.5 less 0.45, quantile 0.9",
        paired(queue(0.5), queue(0.45), 10, quantile=0.9),
        (1_000,),
        "rows each",
    ),
    Cells("paired by batches: M/M/1 at 0.5 less 0.45", paired(queue(0.5), queue(0.45), 1), (2_000, 10_000), "rows"),
    Cells(
        "paired by batches: M/M/1 at 0.5 less 0.45, quantile 0.9",
        paired(queue(0.5), queue(0.45), 1, quantile=0.9),
        (10_000,),
        "rows",
    ),
    Cells("paired by batches: a timed machine", paired(machine(1), machine(1.1), 1), (2_000,), "repairs"),
]

_SHORT_TO_LONG = (30, 100, 300, 1_000, 3_000)
_THREE_SERVERS = rt.models.queue(arrival=2.1, service=1, servers=3, capacity=200)

# The rules for control variates were chosen on these cells, and on samples of normal and gamma variables.
TUNING += [
    Cells("controls: M/M/1 at 0.5, x by x = 0", Controlled(roomy(0.5), "x", ["x==0"], 0), _SHORT_TO_LONG),
    Cells("controls: M/M/1 at 0.5, x² by x", Controlled(roomy(0.5), "x**2", ["x"], 0), _SHORT_TO_LONG),
    Cells("controls: M/M/1 at 0.5, x by x²", Controlled(roomy(0.5), "x", ["x**2"], 0), _SHORT_TO_LONG),
    Cells("controls: M/M/1 at 0.7, x ≥ 5 by two", Controlled(roomy(0.7), "x>=5", ["x", "x==0"], 0), _SHORT_TO_LONG),
    Cells("controls: M/M/1 at 0.8, x by two", Controlled(roomy(0.8), "x", ["x==0", "x==1"], 0), _SHORT_TO_LONG),
    Cells("controls: repairman, x by three", Controlled(REPAIRMAN, "x", ["x==0", "x==1", "x>=5"]), _SHORT_TO_LONG),
    Cells("controls: Ehrenfest, x ≤ 2 by four", Controlled(URN, "x<=2", ["x", "x**2", "x**3", "x**4"]), _SHORT_TO_LONG),
    Cells("controls: lopsided DTMC", Controlled(chains.DTMC, chains.WITH_LUMPS, ["x"]), _SHORT_TO_LONG),
]

OUTPUTS = [
    Cells(
        "controls: M/M/3 at 0.7, queue by busy servers",
        Controlled(_THREE_SERVERS, "max(x - 3, 0)", ["min(x, 3)"], 2),
        (30, 100, 1_000, 10_000),
    ),
    Cells("controls: M/M/5/14, x² by x", Controlled(QUEUE, "x**2", ["x"]), (30, 100, 1_000)),
    Cells("controls: M/M/5/14, x by three", Controlled(QUEUE, "x", ["x==0", "x<5", "x==14"]), (30, 100, 1_000)),
    Cells("controls: Erlang loss, x ≥ 10 by two", Controlled(LOSS, "x>=10", ["x", "x**2"]), (30, 100, 1_000)),
    Cells(
        "controls: the same, with its model",
        Controlled(LOSS, "x>=10", ["x", "x**2"], blind=False),
        (30, 100, 1_000),
    ),
    Cells(
        "controls: Weibull repairs",
        Controlled(breakdowns(holding.weibull(0.4, 1)), "x==2", ["x==1"]),
        (30, 100, 1_000),
    ),
    Cells(
        "controls: lopsided semi-Markov, two",
        Controlled(chains.SEMI_MARKOV, chains.WITH_LUMPS, ["x", "x==1"]),
        (30, 100, 1_000),
    ),
    Cells("controls: log of waits at 0.5, by cycles", waits_by_service(0.5), (200, 5_000), "rows"),
    Cells("controls: log of waits at 0.5, batch means", waits_by_service(0.5, method="batch-means"), (20_000,), "rows"),
    Cells(
        "controls: 40 logs of waits at 0.5, replications",
        waits_by_service(0.5, 40, method="replications", warm_up=50),
        (400,),
        "rows each",
    ),
    Cells("outputs: M/M/5/14, the second of two", last_output(QUEUE, ["x", "x>=5"]), (30, 100)),
]
