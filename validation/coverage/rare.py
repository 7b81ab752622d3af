"""The cells for rare events, which `python -m validation.coverage rare` runs.

Their true values come from closed forms, or from the exact solution of the listed chain. A cell has one pilot run, as
all runs of one model do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import regenmc as mc
import regentheory as rt
from regentheory.errors import silenced
from validation import rare_models as models
from validation.coverage.cells import Cells
from validation.coverage.sources import Outcome

_program = cache(models.program)


@dataclass(frozen=True)
class RareRuns:
    """Runs with `importance="auto"`, unless the options say otherwise. The model and its value are made when needed."""

    model: Callable[[], Any]
    exact: Callable[[], float]
    options: dict[str, Any]

    def __call__(self, cycles: int, runs: int, seed: int) -> Outcome:
        options = {"importance": "auto", **self.options}
        with silenced():
            found = mc.replicate(self.model(), cycles=cycles, replications=runs, rng=seed, **options)
        return Outcome(self.exact(), found.intervals(), found.intervals(kind="student"), found.reliable, {})


def solved(text: str, reward: Any = None, target: Any = None, within: Any = None, **others: Any) -> float:
    """Solve a program as a listed chain, for the quantity that these options ask for."""
    chain = _program(text, listed=True)
    with silenced():
        if within is not None:
            return float(rt.horizon(chain, 1, time=within, target=target, only="hit_probability").hit_probability)
        if target is None:
            return float(rt.joint_clt(chain, reward, only="mean").mean)
        found = rt.hitting(chain, target=target)
    return float(found.gamma if others.get("quantity") == "gamma" else found.eta)


def unlisted(text: str, **options: Any) -> RareRuns:
    """Runs of a program that is not listed."""
    return RareRuns(partial(_program, text), partial(solved, text, **options), options)


def listed(text: str, **options: Any) -> RareRuns:
    """Runs of a program's listed chain."""
    return RareRuns(partial(_program, text, listed=True), partial(solved, text, **options), options)


def stepped(model: rt.StepModel, text: str, **options: Any) -> RareRuns:
    """Runs of a step function, whose chain is that of the program."""
    return RareRuns(lambda: model, partial(solved, text, **options), options)


_TWO_WAYS = models.groups_text(models.TWO_WAYS)
_EITHER = "x[0] >= 2 or x[1] >= 6"
# The target is a flag, so its expression shows neither way.
_FLAGGED = models.groups_text(models.TWO_WAYS, "lost : bool; [] !lost & (a>=2 | b>=6) -> 0.1 : (lost'=true);")
# A unit that seldom fails, but is repaired so slowly that it matters as much as any other.
_SLOW_REPAIR = models.groups_text([(2, 1e-7, 1e-3), (8, 1e-3, 1)])
_UNEQUAL = models.groups_text([(1, 1e-7, 1e-2), (8, 1e-3, 1)])
_THREE_TYPES = models.groups_text([(12, 1e-3, 1), (12, 1.5e-3, 1), (12, 2e-6, 1)])
_MILD_WAYS = [(3, 1e-2, 1), (8, 2e-2, 1)]
_TANDEM = models.series_text(0.1, (0.45, 0.45), room=25)
_SLOW_SECOND = models.series_text(0.1, (0.6, 0.3), room=25)
_SERIES = (2, 3, 4)
# A common cause is 10⁵ times rarer than three separate failures, but its repair is 10⁵ times as long.
_COMMON_CAUSE = """ctmc module units shock : [0..1]; down : [0..3];
    [] shock=0 & down<3 -> 1e-3 : (down'=down+1);
    [] shock=0 & down>0 -> 1 : (down'=down-1);
    [] shock=0 & down=0 -> 1e-14 : (shock'=1) & (down'=3);
    [] shock=1 -> 1e-5 : (shock'=0) & (down'=0);
endmodule"""
_LOSSES = """ctmc module queue n : [0..16];
    [] n<16 -> 1 : (n'=n+1); [lose] n=16 -> 1 : true; [] n>0 -> 3 : (n'=n-1);
endmodule rewards "lost" [lose] true : 1; endrewards"""
_SLOTS = """dtmc module buffer n : [0..16];
    [] n<15 -> 0.1 : (n'=n+1) + 0.02 : (n'=n+2) + 0.6 : (n'=max(n-1,0)) + 0.28 : true; [] n>=15 -> true;
endmodule"""

RARE_EVENTS = [
    Cells("two ways, mean time", unlisted(_TWO_WAYS, target=_EITHER), (100, 1_000)),
    Cells("two ways, listed, unavailability", listed(_TWO_WAYS, reward=_EITHER), (500,)),
    Cells("two ways, short mission", unlisted(_TWO_WAYS, target=_EITHER, within=0.5), (500,)),
    Cells("two ways, long mission", listed(_TWO_WAYS, target=_EITHER, within=1e5), (500,)),
    Cells("two ways, bad level b", unlisted(_TWO_WAYS, target=_EITHER, level="b"), (500,)),
    Cells("two ways, bad level a+b", listed(_TWO_WAYS, target=_EITHER, level="a+b"), (500,)),
    Cells("two ways, backward level", unlisted(_TWO_WAYS, target=_EITHER, level="-a-b"), (500,)),
    Cells("two ways behind a flag", unlisted(_FLAGGED, target="lost"), (500,)),
    Cells("two ways, failure biasing", listed(_TWO_WAYS, reward=_EITHER, importance="failure-biasing"), (3_000,)),
    Cells(
        "two ways, step function, one out of reach",
        stepped(
            models.two_groups_steps(1, 1e-9, 8, 1e-2),
            models.groups_text([(1, 1e-9, 1), (8, 1e-2, 1)]),
            target="x[0] >= 1 or x[1] >= 6",
        ),
        (10_000,),
    ),
    Cells(
        "two ways, step function, bad level",
        stepped(
            models.two_groups_steps(3, 1e-2, 8, 2e-2),
            models.groups_text(_MILD_WAYS),
            reward="x[0] >= 3 or x[1] >= 5",
            level="x[1]",
        ),
        (8_000,),
    ),
    Cells("a slow repair hidden in a sum", unlisted(_SLOW_REPAIR, target="a+b>=5"), (500,)),
    Cells("a common cause with a long repair", unlisted(_COMMON_CAUSE, reward="down=3"), (500,)),
    Cells("two unequal requirements", unlisted(_UNEQUAL, reward="a>=1 & b>=4"), (500,)),
    Cells("three types, γ", unlisted(_THREE_TYPES, target="max(x) >= 10", quantity="gamma"), (300,)),
    Cells("tandem, γ", unlisted(_TANDEM, target="total>=20", quantity="gamma"), (300, 3_000)),
    Cells("tandem, listed, mission", listed(_TANDEM, target="total>=15", within=100), (1_000,)),
    Cells("tandem, second queue", unlisted(_SLOW_SECOND, target="q1>=15"), (1_500,)),
    Cells("tandem, bad level q0", unlisted(_SLOW_SECOND, target="total>=15", level="q0"), (1_500,)),
    Cells(
        "tandem, step function",
        stepped(models.tandem_steps(0.1, 0.45, 0.45), _TANDEM, target="sum(x) >= 12"),
        (500, 5_000),
    ),
    Cells(
        "three queues in series",
        RareRuns(
            partial(_program, models.series_text(0.5, _SERIES)),
            partial(models.series_tail, 0.5, _SERIES, 12),
            {"reward": "total>=12"},
        ),
        (1_500,),
    ),
    Cells("lost customers", unlisted(_LOSSES, reward="lost"), (500,)),
    Cells("slotted buffer, mission", unlisted(_SLOTS, target="n>=15", within=60), (1_000,)),
    Cells(
        "tail of a wait, real state",
        RareRuns(partial(models.waits, 0.7), lambda: 0.7 * math.exp(-0.3 * 45), {"reward": "x > 45"}),
        (2_000,),
    ),
]
