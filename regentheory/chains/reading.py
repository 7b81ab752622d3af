"""A record of how a file or a table was read, which chains, rewards and results carry so that users can check it."""

from dataclasses import dataclass

from regentheory.errors import counted, listing


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a file or a table was interpreted. `str` gives the whole record in one line.

    Attributes
    ----------
    source : str
        The file, and its sheet.
    layout : str
        Such as "a matrix", "an edge list" or "a log".
    kind : str or None
        Such as "DTMC" or "CTMC" for a model, and "in steps" or "timed" for a log.
    states : int or None
        The number of states, of which `first_states` shows a few.
    columns : tuple of (role, heading)
        The columns that were used.
    time_unit : str or None
        The unit of a log's times, if it is known.
    remarks, left_out, notes : tuple of str
        Further choices that were made, what was not used, and the notices that were issued.
    rewards : tuple of Reading
        The same for any files of rewards.
    """

    source: str
    layout: str
    kind: str | None = None
    states: int | None = None
    first_states: str = ""
    columns: tuple[tuple[str, str], ...] = ()
    time_unit: str | None = None
    remarks: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rewards: tuple["Reading", ...] = ()

    def __str__(self) -> str:
        is_unnamed_log = (self.source, self.layout) == ("The log", "a log")
        heading = self.layout if is_unnamed_log else f"{self.source} as {self.layout}"
        parts = [f"{heading}, {self.kind}" if self.kind else heading]
        if self.states is not None:
            parts.append(f"{counted(self.states, 'state')}: {self.first_states}")
        if self.columns:
            parts.append("columns " + listing((f"{role}={heading}" for role, heading in self.columns), 12))
        if self.time_unit:
            parts.append(f"times in {self.time_unit}")
        parts += self.remarks
        if self.left_out:
            parts.append(f"left out {'; '.join(self.left_out)}")
        elif self.notes:
            parts.append(f"see the {counted(len(self.notes), 'notice')}")
        return ". ".join(["; ".join(parts), *map(str, self.rewards)])

    def to_dict(self) -> dict[str, object]:
        """The fields as strict JSON values.

        Returns
        -------
        dict

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.inspect("ehrenfest:size=3").reading.to_dict()["states"]
        4
        """
        plain = {name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()}
        return plain | {"columns": dict(self.columns), "rewards": [reading.to_dict() for reading in self.rewards]}
