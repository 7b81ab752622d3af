"""A table's cells, and the rules by which they agree with print."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from regentheory.output.results import HIDDEN, Result

# An exact value may differ from print by this share, because the papers computed in single precision.
RELATIVE_TOLERANCE = 5e-5
# A simulated value may differ by this many standard errors.
STANDARD_ERRORS = 4
# Every simulated value in print rests on this many replications.
PRINTED_REPLICATIONS = 1_000


class Measured(NamedTuple):
    """A statistic of independent replications, with its standard error and their number."""

    value: float
    standard_error: float
    replications: int


@dataclass(frozen=True, kw_only=True)
class Place(Result):
    """The place of a value in the papers' tables."""

    paper: str
    table: str
    row: str
    column: str


@dataclass(frozen=True, kw_only=True)
class Cell(Place):
    """A printed value beside the computed one.

    Attributes
    ----------
    paper, table, row, column : str
        Where the value belongs.
    printed : float or None
        The paper's value, or None if it gives none.
    computed : float
        The value that was computed or simulated here.
    verdict : {"agrees", "differs"} or None
        Whether the two agree, within the printed digits and any sampling error.
    exact : float or None
        For a simulated cell, the limit for long runs, if that is known.
    standard_error : float or None
        That of `computed`, if it is simulated.
    """

    printed: float | None
    computed: float
    verdict: str | None
    exact: float | None = None
    standard_error: float | None = None
    printed_text: str | None = field(default=None, metadata=HIDDEN, repr=False)

    @property
    def simulated(self) -> bool:
        """Whether `computed` comes from a simulation."""
        return self.standard_error is not None

    def _has(self, name: str) -> bool:
        return self.simulated or name not in ("exact", "standard_error")


@dataclass(frozen=True, kw_only=True)
class Check(Place):
    """A simulation of an exact cell.

    Attributes
    ----------
    paper, table, row, column : str
        The cell.
    exact : float
        Its computed value.
    simulated, standard_error : float
        The simulation's value, and its standard error.
    verdict, printed_verdict : {"agrees", "differs"}
        Whether the exact value, and the printed one, are within four standard errors of the simulation.
    replications, cycles : int
        The number of runs, and the length of each.
    """

    exact: float
    simulated: float
    standard_error: float
    verdict: str
    printed_verdict: str
    replications: int
    cycles: int


@dataclass(frozen=True, kw_only=True)
class TableValues(Result):
    """The fields of `Tables`, which is all that the formats and the figures need of it."""

    cells: tuple[Cell, ...] = field(repr=False)
    monte_carlo: tuple[Check, ...] = field(repr=False)
    with_E_tau4: tuple[Cell, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    papers: tuple[str, ...]
    seed: int
    quick: bool
    partial: bool


def decimals(printed: str) -> int:
    """Count the digits that follow the point in a printed number."""
    return -int(Decimal(printed).as_tuple().exponent)


def _verdict(difference: float, tolerance: float) -> str:
    return "agrees" if abs(difference) <= tolerance else "differs"


def exact_verdict(printed: str, computed: float) -> str:
    """Judge an exact value. It agrees if it is within one unit of the last printed digit, or 5e-5 relative."""
    tolerance = max(10.0 ** -decimals(printed), RELATIVE_TOLERANCE * abs(float(printed)))
    return _verdict(computed - float(printed), tolerance)


def simulated_verdict(printed: str, measured: Measured) -> str:
    """Judge a simulated value, allowing one unit of the last printed digit and four standard errors of the difference.

    The papers print no standard errors. If a paper ran the same experiment, its replications varied as much as ours.
    """
    error = measured.standard_error * math.sqrt(1 + measured.replications / PRINTED_REPLICATIONS)
    return _verdict(measured.value - float(printed), 10.0 ** -decimals(printed) + STANDARD_ERRORS * error)


def check_verdict(claimed: float, measured: Measured, rounding: float = 0.0) -> str:
    """Whether a value that has no sampling error of its own is within four standard errors of a simulation."""
    return _verdict(measured.value - claimed, rounding + STANDARD_ERRORS * measured.standard_error)
