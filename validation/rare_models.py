"""Models with rare events and known answers, each as a listed chain, an unlisted program or a step function."""

import math
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any
from unittest import mock

import regentheory as rt
from regentheory.errors import silenced
from regentheory.readers.prism import reading

#: A queue with this much room is too large to list, and is never full.
HUGE = 10**9


def program(text: str, listed: bool = False) -> Any:
    """Read a PRISM program. Unless it is to be `listed`, it is treated as too large to list, whatever its size."""
    with tempfile.TemporaryDirectory() as folder, silenced():
        path = Path(folder) / "model.sm"
        path.write_text(text)
        with mock.patch.object(reading, "MOST_STATES", reading.MOST_STATES if listed else 1):
            return rt.load(path)


def series_text(arrival: float, services: Sequence[float], room: int = HUGE) -> str:
    """Queues in series. The formula `total` is the number of customers, which never exceeds `room`."""
    names = [f"q{k}" for k in range(len(services))]
    lines = ["ctmc", f"formula total = {'+'.join(names)};", "module series"]
    lines += [f"{name} : [0..{room}];" for name in names]
    lines.append(f"[] total<{room} -> {arrival} : (q0'=q0+1);")
    for name, following, rate in zip(names, [*names[1:], None], services, strict=True):
        onward = f" & ({following}'={following}+1)" if following else ""
        lines.append(f"[] {name}>0 -> {rate} : ({name}'={name}-1){onward};")
    return "\n".join([*lines, "endmodule"])


def series_tail(arrival: float, services: Sequence[float], least: int) -> float:
    """The share of time with at least `least` customers in all, from the product form. The rates must differ."""
    loads = [Fraction(arrival) / Fraction(rate) for rate in services]
    tail = Fraction(0)
    for load in loads:
        others = math.prod((1 - other) * load / (load - other) for other in loads if other != load)
        tail += others * load**least
    return float(tail)


def groups_text(groups: Sequence[tuple[int, object, object]], extra: str = "") -> str:
    """Groups of independent units, each given by its size, its rate of failure and its rate of repair.

    The variables a, b, c, ... count the units that are down. `extra` is added to the module.
    """
    names = "abcdfghijk"[: len(groups)]
    lines = ["ctmc", "module groups"]
    lines += [f"{name} : [0..{size}];" for name, (size, _, _) in zip(names, groups, strict=True)]
    lines.append(extra)
    for name, (size, failure, repair) in zip(names, groups, strict=True):
        lines.append(f"[] {name}<{size} -> ({size}-{name})*{failure} : ({name}'={name}+1);")
        lines.append(f"[] {name}>0 -> {name}*{repair} : ({name}'={name}-1);")
    return "\n".join([*lines, "endmodule"])


def units_text(groups: Sequence[tuple[int, object, object]], least: int) -> str:
    """The same system with a variable for each unit. The label "down" says that some group has `least` units down."""
    lines = ["ctmc"]
    conditions = []
    for group, (size, failure, repair) in enumerate(groups):
        names = [f"u{group}_{unit}" for unit in range(size)]
        for name in names:
            lines.append(f"module m_{name} {name} : [0..1];")
            lines.append(f"[] {name}=0 -> {failure} : ({name}'=1); [] {name}=1 -> {repair} : ({name}'=0); endmodule")
        lines.append(f"formula down{group} = {'+'.join(names)};")
        conditions.append(f"down{group}>={least}")
    return "\n".join([*lines, f'label "down" = {" | ".join(conditions)};'])


def share_down(groups: Sequence[tuple[int, object, object]], least: Sequence[int]) -> float:
    """The share of time that some group has at least its number in `least` down, from binomial laws."""
    all_up = Fraction(1)
    for (size, failure, repair), limit in zip(groups, least, strict=True):
        p = Fraction(str(failure)) / (Fraction(str(failure)) + Fraction(str(repair)))
        all_up *= sum(math.comb(size, k) * p**k * (1 - p) ** (size - k) for k in range(limit))
    return float(1 - all_up)


def _tandem_step(x: Any, rng: Any, rates: Any) -> Any:
    first = rates[1] if x[0] > 0 else 0.0
    second = rates[2] if x[1] > 0 else 0.0
    total = rates[0] + first + second
    drawn = rng.random() * total
    if drawn < rates[0]:
        x[0] += 1
    elif drawn < rates[0] + first:
        x[0] -= 1
        x[1] += 1
    else:
        x[1] -= 1
    return x, total


def tandem_steps(arrival: float, first: float, second: float) -> rt.StepModel:
    """Two queues in tandem, as a step function."""
    return rt.StepModel(_tandem_step, (0, 0), "ctmc", (arrival, first, second))


def _two_groups_step(x: Any, rng: Any, p: Any) -> Any:
    a_fails = (p[0] - x[0]) * p[1]
    b_fails = (p[2] - x[1]) * p[3]
    total = a_fails + b_fails + x[0] + x[1]
    drawn = rng.random() * total
    if drawn < a_fails:
        x[0] += 1
    elif drawn < a_fails + b_fails:
        x[1] += 1
    elif drawn < a_fails + b_fails + x[0]:
        x[0] -= 1
    else:
        x[1] -= 1
    return x, total


def two_groups_steps(a_size: int, a_failure: float, b_size: int, b_failure: float) -> rt.StepModel:
    """Two groups of units that are each repaired at the rate 1, as a step function."""
    return rt.StepModel(_two_groups_step, (0, 0), "ctmc", (a_size, a_failure, b_size, b_failure))


def _lindley_step(x: Any, rng: Any, load: Any) -> Any:
    return max(x[0] + rng.exponential(1.0) - rng.exponential(1 / load[0]), 0.0)


def waits(load: float) -> rt.StepModel:
    """The waits in an M/M/1 queue with the service rate 1. A wait exceeds w with the probability ρ exp(−(1 − ρ)w)."""
    return rt.StepModel(_lindley_step, 0.0, parameters=(load,), regenerates="x == 0")


#: Four groups of 5 units and six groups of 7.
TEN_GROUPS = [(5, "1/125", "3/4")] * 4 + [(7, "1/375", "3/4")] * 6
#: Three types of 12 units.
THREE_TYPES = [(12, 1e-3, 1), (12, 1.5e-3, 1), (12, 2e-6, 1)]
#: Two very reliable units, and eight ordinary ones. Losing both of the first is about as likely as six of the others.
TWO_WAYS = [(2, 1e-8, 1), (8, 1e-3, 1)]
