"""The options that say which model is meant, and how its files are read."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from regencli.options.reward_options import Rewards
from regencli.options.values import MODEL, Keywords, given, option, refuse

if TYPE_CHECKING:
    from regentheory.typing import RewardLike

_MODEL_HELP = (
    "Give a file, a Python object as file.py:name, or one of the built-ins ehrenfest, erlang-loss, queue, "
    "repairman and parallel-queues, "
    "with settings as in queue:arrival=10,capacity=14."
)
_COLUMNS_HELP = "Say which column is which, by heading or position, as in run=machine,state=q+busy."
_LABELS_HELP = "Give text to keep labels as they are written, or name the .lab file of a .tra model."
_UNIT_HELP = "Convert dates and times to seconds, minutes, hours (the default), days or weeks."


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options that say how a table is read, where the file itself does not settle it."""

    encoding: Annotated[str | None, option("Read the text in this encoding, such as cp1252.", "NAME", MODEL)] = None
    separator: Annotated[str | None, option("Split cells at this character, or at tab or space.", "C", MODEL)] = None
    decimal: Annotated[str | None, option("Use this decimal mark, a point or a comma.", "C", MODEL)] = None
    sheet: Annotated[
        str | None, option("Read this sheet of a workbook, or this array of a .npz file.", "NAME", MODEL)
    ] = None
    columns: Annotated[list[str] | None, option(_COLUMNS_HELP, "ROLE=NAME", MODEL)] = None
    where: Annotated[list[str] | None, option("Keep only the rows with this value.", "NAME=VALUE", MODEL)] = None
    labels: Annotated[str | None, option(_LABELS_HELP, "text|FILE", MODEL)] = None
    time_unit: Annotated[str | None, option(_UNIT_HELP, "UNIT", MODEL)] = None

    def keywords(self) -> Keywords:
        """Convert these options to keywords of the readers."""
        values = {item.name: getattr(self, item.name) for item in fields(Reading)}
        # These two may be repeated, and the readers take their settings as one text.
        values["columns"] = ",".join(self.columns or ()) or None
        values["where"] = ",".join(self.where or ()) or None
        return given(**values)


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """The further options that say how a log is read."""

    date_order: Annotated[
        str | None, option("Read dates like 02/03/26 in the order dmy, mdy or ymd.", "ORDER", MODEL)
    ] = None
    time_zone: Annotated[str | None, option("Read local dates in this zone, such as Europe/Berlin.", "ZONE", MODEL)] = (
        None
    )
    runs: Annotated[str | None, option("Say whether the rows or the columns are the runs.", "WAY", MODEL)] = None


@dataclass(frozen=True, kw_only=True)
class Source(Reading):
    """The arguments of `regentheory.load`, and of `Chain.at`."""

    model: Annotated[str, typer.Argument(help=_MODEL_HELP, metavar="MODEL", show_default=False)]
    kind: Annotated[
        str | None,
        option("Read the values as a dtmc, a ctmc, or weights that are scaled to sum to 1 in each row.", "KIND", MODEL),
    ] = None
    transpose: Annotated[bool, option("Columns hold the moves out of a state.", None, MODEL, "--transpose")] = False
    variables: Annotated[
        str | None, option("Read the variables of a .tra model from this .sta file.", "FILE", MODEL)
    ] = None
    rewards: Annotated[
        list[str] | None, option("Read this reward file of a .tra model. It may be repeated.", "FILE", MODEL)
    ] = None
    at: Annotated[list[str] | None, option("Set parameters or constants, as in N=8,mu=1/2.", "VALUES", MODEL)] = None

    def inputs(self, rewards: Rewards, **further: str | None) -> tuple[Any, "RewardLike | None", Keywords]:
        """Load the model, its reward, and those of the `further` rewards that were given."""
        from regentheory.readers.inputs import read_inputs

        return read_inputs(self.model, vars(rewards) | further, **self.model_keywords())

    def model_keywords(self) -> Keywords:
        """Convert all the options that concern the model to keywords of `regentheory.load`."""
        own = given(kind=self.kind, transpose=self.transpose, variables=self.variables, rewards=self.rewards or None)
        return self.keywords() | own | given(at=self.point() or None)

    def point(self) -> dict[str, str]:
        """Return the values that --at gives, by the name of their parameter."""
        from regentheory.errors import quoted

        point = {}
        for setting in (part for text in self.at or () for part in text.split(",")):
            name, _, value = (part.strip() for part in setting.partition("="))
            if not name or not value or name in point:
                refuse(f"--at cannot use {quoted(setting)}. Give each parameter once, as in --at rho=1/2,mu=3.")
            point[name] = value
        return point
