"""The user's options for reading tables, and the check that none of them is ignored without a notice."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

from regentheory.errors import InputError, listing, notify, one_of, option, quoted

ColumnsLike: TypeAlias = Mapping[str, str | int | Sequence[str | int] | None] | str
WhereLike: TypeAlias = Mapping[str, object] | Mapping[int, object] | str
TimeUnit: TypeAlias = Literal["seconds", "minutes", "hours", "days", "weeks"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
Runs: TypeAlias = Literal["rows", "columns"]

# The roles of the columns of an edge list.
EDGE_ROLES = ("from", "to", "value")
# The roles of the columns of a log.
LOG_ROLES = ("state", "time", "duration", "end", "run", "reward")
# These say where cycles begin, in a log or in a table of customers or of cycles.
CYCLE_ROLES = ("regenerates", "arrival", "departure", "customer", "event", "cycle_reward", "cycle_length")
# The role with which a user confirms that a doubtful column of an edge list or a reward table does not matter.
IGNORE = "ignore"
# Other names that the option `columns` accepts for some roles.
_ALIASES = {"start": "time", "rate": "value", "probability": "value", "weight": "value"}
# An unused option of this kind gives only a notice, since a script may pass it for files of several formats.
_FORMAT_OPTIONS = ("encoding", "separator", "decimal", "sheet")
# The kind of input that each option is for, to explain why it was not used.
_NEEDS = {
    "encoding": "a text file",
    "separator": "a table in a text file",
    "decimal": "a table in a file",
    "sheet": "a workbook or a .npz file",
    "labels": "a table with labels",
    "time_unit": "a log with dates or times",
    "date_order": "a log with dates",
    "time_zone": "a log with dates that have no offset",
    "runs": "a log",
}


@dataclass
class TableOptions:
    """The options for reading one or more tables, with a record of those that have been `used`.

    `columns` gives the columns of each role, and is empty for a role that the user ruled out. `where` gives the value
    to keep in a column. A column is named by its heading, or by its position from 1.

    If the options are `shared` by several tables, a column that one table lacks may belong to another. Only
    `check_used` can then tell that it belongs to none.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    columns: dict[str, tuple[str | int, ...]] = field(default_factory=dict)
    where: dict[str | int, object] = field(default_factory=dict)
    labels: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    runs: str | None = None
    shared: bool = False
    # The name of the option that chooses this file's sheet, for messages.
    sheet_option: str = "sheet"
    used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.decimal = {"comma": ",", "point": ".", "dot": "."}.get(str(self.decimal).lower(), self.decimal)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} cannot be {quoted(self.decimal)}. Give a point (.) or a comma (,).")
        choices = {
            "labels": ("text",),
            "time_unit": get_args(TimeUnit),
            "date_order": get_args(DateOrder),
            "runs": get_args(Runs),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                one_of(option(name), getattr(self, name), allowed)

    def use(self, *names: str) -> None:
        """Mark these options as used."""
        self.used.update(names)

    def check_used(self) -> None:
        """Refuse, or give a notice for, each option that was not used. Call this after everything has been read."""
        for role, names in self.columns.items():
            if f"columns {role}" not in self.used:
                given = option("columns", {role: "+".join(map(str, names))})
                raise InputError(
                    f"{given} names a column that no table here has in that role. Check the heading, and that this "
                    "kind of table has such a role."
                )
        for name in self.where:
            if f"where {name}" not in self.used:
                raise InputError(
                    f"{option('where')} names {quoted(name)}, and no table here has that column. Check its spelling."
                )
        for name, need in _NEEDS.items():
            if getattr(self, name) is not None and name not in self.used:
                if name not in (*_FORMAT_OPTIONS, "labels"):
                    raise InputError(f"{option(name)} is for {need}, and this input is not one. Leave the option out.")
                notify(f"{option(name)} was not used, because it is for {need}.")


def roles_given(columns: ColumnsLike | None) -> dict[str, tuple[str | int, ...]]:
    """Parse the option `columns`, which is a dict or text such as "run=machine,state=q+busy"."""
    roles: dict[str, tuple[str | int, ...]] = {}
    for key, names in _pairs("columns", columns, "run=machine").items():
        role = str(key).strip().lower().replace("-", "_")
        role = _ALIASES.get(role, role)
        if role not in (*EDGE_ROLES, *LOG_ROLES, *CYCLE_ROLES, IGNORE) or role in roles:
            raise InputError(
                f"{option('columns')} cannot use the role {quoted(key)}. Give each role once, as role=heading. The "
                f"roles are {listing(LOG_ROLES + CYCLE_ROLES, 20)} in a log, and {listing((*EDGE_ROLES, IGNORE))} in "
                "an edge list."
            )
        if names is None or (isinstance(names, str) and names.strip() == "none"):
            names = ()
        parts = names if isinstance(names, list | tuple) else [names]
        roles[role] = tuple(part if type(part) is int else str(part) for part in parts)
    return roles


def filters_given(where: WhereLike | None) -> dict[str | int, object]:
    """Parse the option `where`, which is a dict or text such as "strategy=cheap"."""
    return {key if type(key) is int else str(key): value for key, value in _pairs("where", where, "a=b").items()}


def _pairs(name: str, given: object, example: str) -> dict[object, object]:
    """Parse the option of this `name` into its keys and values. `example` is shown if it is malformed."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    pairs: dict[object, object] = {}
    # A comma separates two settings only if another name and = follow it, so that a value may hold commas.
    for setting in re.split(r",(?=[^,=()]+=)", given) if isinstance(given, str) else [""]:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not key or not value or key in pairs:
            raise InputError(
                f"{option(name)} cannot use {quoted(setting or given)}. Write each setting as in {example}, and use "
                "each name only once."
            )
        pairs[key] = value
    return pairs
