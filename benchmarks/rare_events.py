"""Rare events on models that are not listed: the time to reach ±5%, and the speed-up over plain simulation.

Each time is the processor time of one whole call on one worker. It includes the pilot run and the compilation of the
model, but not the reading of its file.
"""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import regenmc as mc
from validation import rare_models as models

PRECISION = 0.05
SIX_SERVICES = (3, 4, 5, 6, 7, 8)


class Case(NamedTuple):
    """A model, the options that say what is estimated, and the exact value."""

    name: str
    model: Any
    options: dict[str, Any]
    exact: float


def cases() -> Iterator[Case]:
    """Yield the cases, from the quickest to the slowest."""
    three_types = models.program(models.groups_text(models.THREE_TYPES))
    yield Case("three types of 12 units", three_types, _gamma("a>=11 | b>=11 | c>=11"), 3.892429e-28)
    tandem = models.program(models.series_text(0.1, (0.45, 0.45)))
    yield Case("two queues in tandem, to 20", tandem, _gamma("total>=20"), 5.951121e-12)
    tandem = models.program(models.series_text(0.18, (0.42, 0.40)))
    yield Case("two queues in tandem, to 50", tandem, _gamma("total>=50"), 1.068438e-16)
    steps = models.tandem_steps(0.1, 0.45, 0.45)
    yield Case("two queues in tandem, to 20, as a step function", steps, _gamma("sum(x) >= 20"), 5.951121e-12)
    yield Case("the tail of a wait, as a step function", models.waits(0.5), {"reward": "x > 50"}, math.exp(-25) / 2)

    unavailability = models.share_down(models.TEN_GROUPS, [5] * 10)
    groups = models.program(models.groups_text(models.TEN_GROUPS))
    yield Case("ten groups of units", groups, {"reward": "max(x) >= 5"}, unavailability)
    units = models.program(models.units_text(models.TEN_GROUPS, 5))
    yield Case("ten groups, unit by unit (2⁶² states)", units, {"reward": "down"}, unavailability)
    series = models.program(models.series_text(1, SIX_SERVICES))
    yield Case("six queues in series", series, {"reward": "total>=30"}, models.series_tail(1, SIX_SERVICES, 30))


def _gamma(target: str) -> dict[str, Any]:
    return {"target": target, "quantity": "gamma"}


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """Yield each figure of each case. A quick run has only the first two cases."""
    for number, (name, model, options, exact) in enumerate(cases()):
        if quick and number == 2:
            return
        began = time.process_time()
        run = mc.simulate(model, importance="auto", precision=PRECISION, rng=1, workers=1, **options)
        seconds = time.process_time() - began
        assert run.reliable, run.notes
        assert run.estimate is not None
        assert run.standard_error is not None
        assert run.speed_up is not None
        yield f"{name}: seconds to ±5%", [seconds]
        yield f"{name}: steps", [run.transitions]
        yield f"{name}: speed-up over plain simulation", [run.speed_up]
        yield f"{name}: error, in standard errors", [(run.estimate - exact) / run.standard_error]
