"""What the reader of a log needs to know about the estimate that the user asked for."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Average: TypeAlias = Literal["time", "rows"]


@dataclass(frozen=True, kw_only=True)
class Question:
    """The parts of a request that affect how a log is read.

    Attributes
    ----------
    names
        The names in the reward and target expressions. Any of them may be the heading of a column.
    states
        The labels that the request may use as states. They show whether a row of an array is a vector or a run.
    cycles_at_states
        Whether cycles must begin at visits to a state, even if a column flags regenerations.
    series
        When the log is read as a series of values with no cycles. "if bare" means when it has no state that recurs.
    needs_only_numbers
        Whether the reward is an expression, so that real-valued states need not be turned into labels.
    from_start
        Whether the quantity is a hitting time or a discounted reward, and not a long-run average.
    expects_runs
        Whether the estimate compares runs, so that the rows of an array are runs and not vector states.
    average
        The user's choice between an average over time and one over rows, if they made one.
    """

    names: frozenset[str] = frozenset()
    states: tuple[object, ...] = ()
    cycles_at_states: bool = False
    series: Literal["never", "if bare", "always"] = "never"
    needs_only_numbers: bool = False
    from_start: bool = False
    expects_runs: bool = False
    average: Average | None = None
