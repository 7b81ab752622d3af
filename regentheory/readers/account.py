"""The record of how a table was read, which the result carries as its `Reading`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from regentheory.chains.reading import Reading
from regentheory.chains.states import States
from regentheory.errors import InputError, notify, option, recorded


@dataclass
class Account:
    """What a reader has decided, left out and announced so far.

    A reader may go through a table several times, so each entry is recorded, and each notice is given, only once.
    """

    source: str
    layout: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    remarks: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For each condition of the option `where`, the number of rows that it kept and the number that it examined.
    filter_counts: dict[str, tuple[int, int]] = field(default_factory=dict)

    def note(self, message: str) -> None:
        """Give a notice about something that was done on the user's behalf."""
        with recorded(self.notes):
            notify(f"{self.source}: {message}")

    def remark(self, words: str) -> None:
        """Record a choice that needs no notice."""
        if words not in self.remarks:
            self.remarks.append(words)

    def leave_out(self, what: str, advice: str = "", *, quietly: bool = False) -> None:
        """Record that a part of the table is not used, and give a notice.

        The notice may be omitted, with `quietly`, only for what cannot be data and for what the user ruled out.
        """
        if what not in self.left_out:
            self.left_out.append(what)
        if not quietly:
            self.note(f"Regenkit left out {what}. {advice}".strip())

    def filter_summary(self) -> str:
        """Return a sentence on how many rows the option `where` kept, or "" if it left none out."""
        kept = min((kept for kept, _ in self.filter_counts.values()), default=0)
        total = max((examined for _, examined in self.filter_counts.values()), default=0)
        if kept == total:
            return ""
        return (
            f"{option('where')} kept only {kept:,} of the {total:,} rows, and those rows must make a complete model. "
            "If they only override other rows, repeat the shared rows for each model."
        )

    @contextmanager
    def mentioning_filter(self) -> Iterator[None]:
        """Add to a refusal how many rows `where` kept, since the rows that it left out may be the cause."""
        try:
            yield
        except InputError as error:
            summary = self.filter_summary()
            if not summary:
                raise
            raise type(error)(f"{error} {summary}") from None

    def reading(self, kind: str | None = None, states: States | None = None) -> Reading:
        """Return the finished record."""
        return Reading(
            source=self.source,
            layout=self.layout,
            kind=kind,
            states=None if states is None else len(states),
            first_states="" if states is None else states.show(range(len(states))),
            columns=tuple(self.columns.items()),
            time_unit=self.time_unit,
            remarks=tuple(self.remarks),
            left_out=tuple(self.left_out),
            notes=tuple(self.notes),
        )
