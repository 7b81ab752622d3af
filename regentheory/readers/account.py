"""The account that a reader keeps as it goes, which becomes a `Reading`."""

from dataclasses import dataclass, field

from regentheory.chains.reading import Reading
from regentheory.chains.states import States
from regentheory.errors import notify, recorded


@dataclass
class Account:
    """A table may be gone over several times, so everything is entered and announced once."""

    source: str
    layout: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    remarks: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Announce something that was done on the user's behalf."""
        with recorded(self.notes):
            notify(f"{self.source}: {message}")

    def remark(self, words: str) -> None:
        """Enter a choice that needs no notice."""
        if words not in self.remarks:
            self.remarks.append(words)

    def leave_out(self, what: str, advice: str = "", *, quietly: bool = False) -> None:
        """Enter something that is not used. Only what cannot be data, or what the user ruled out, goes `quietly`."""
        if what not in self.left_out:
            self.left_out.append(what)
        if not quietly:
            self.note(f"left out {what}. {advice}".strip())

    def reading(self, kind: str | None = None, states: States | None = None) -> Reading:
        """The account, closed."""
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
