"""Run a sweep. Each point is computed on its own, so that a failure or a Ctrl-C loses no other point."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from regentheory.chains.chain import Chain
from regentheory.chains.constants import allowing_spare
from regentheory.chains.step_model import Model, StepModel, model_at, with_arguments
from regentheory.errors import InputError, Notice, listing, notify, option
from regentheory.output.provenance import provenance
from regentheory.output.results import Interrupted, Result
from regentheory.readers import load
from regentheory.readers.python_files import called_at
from regentheory.sweeps.messages import merged_messages
from regentheory.sweeps.points import Point, SweepLike, point_text, points_of, value_text
from regentheory.sweeps.result import Sweep
from regentheory.sweeps.rows import Record, SweepRow
from regentheory.typing import NumberLike, Source


def sweep(
    function: Callable[[Any], object],
    model: Source | Model | Callable[..., Model],
    over: SweepLike,
    *,
    at: Mapping[str, NumberLike] | None = None,
    progress: Callable[[float], object] | None = None,
) -> Sweep:
    """Apply a function to a model at each of several values of its parameters.

    A point that fails has its `error` in its row, and the others go on. If all fail for one reason, that is raised.
    Notices come at the end, once each. Ctrl-C raises `Interrupted`, whose `result` holds the finished rows.

    Parameters
    ----------
    function : callable
        Takes the model, and returns a result, a number or a dict: `joint_clt`, or
        ``lambda model: regenmc.simulate(model, cycles=1000, rng=1)``, whose points then share their random numbers.
    model : str, path, Chain or callable
        Whatever `load` takes, which is loaded afresh at each point; a chain with named parameters; or a function
        that makes the model from keyword arguments. A reward or a set that is given as text may name the parameters.
    over : str, list of str, or dict
        "name=1,2,5", "name=first:last:step", or ``{"name": values}``. Steps are exact, and `last` is included if they
        reach it. Several names give every combination, up to 10,000 points.
    at : dict, optional
        Values for the parameters that stay fixed.
    progress : callable, optional
        Called with the share of the points that are done.

    Returns
    -------
    Sweep
        A row for each point, as a table, `csv`, `to_dict` or `plot`.

    Examples
    --------
    >>> import regentheory as rt
    >>> swept = rt.sweep(lambda urn: rt.joint_clt(urn, arithmetic="rational"), "ehrenfest", "size=1:5:2")
    >>> [str(row.result.mean) for row in swept.rows]
    ['1/2', '3/2', '5/2']
    """
    if not callable(function):
        raise InputError("sweep takes a function of the model first, as in sweep(joint_clt, 'queue', 'arrival=1,2').")
    fixed = dict(at or {})
    rows: list[SweepRow] = []
    points = checked_points(over, fixed)
    try:
        for point in points:
            # A name that the model lacks may be meant for a reward, which shows only when the function has run.
            with allowing_spare(fixed | point) as spare:
                row = row_at(point, lambda point: function(_model_at(model, fixed | point)))
            if spare.unused and row.error is None:
                raise next(iter(spare.unused.values()))
            rows.append(row)
            if progress is not None:
                progress(len(rows) / len(points))
    except KeyboardInterrupt as stop:
        finished = gathered(rows, partial=True) if rows else None
        raise Interrupted(finished, getattr(stop, "seed", None)) from None
    return gathered(rows)


def _model_at(model: Any, values: dict[str, Any]) -> Any:
    if isinstance(model, Chain | StepModel):
        return model_at(model, values)
    if not callable(model):
        return load(model, at=values)

    # Values that the function does not take may be named parameters of the chain that it returns.
    made, rest = called_at(model, values)
    if isinstance(made, Chain | StepModel):
        arguments = {name: value for name, value in values.items() if name not in rest}
        return model_at(with_arguments(made, arguments), rest)
    if rest:
        raise InputError(f"The model's function has no argument {listing(rest)}.")
    return made


def checked_points(over: SweepLike, fixed: Mapping[str, object]) -> list[Point]:
    """List the points of a sweep, and refuse a parameter that is also among the `fixed` ones."""
    points = points_of(over)
    both = [name for name in points[0] if name in fixed]
    if both:
        raise InputError(f"{listing(both)} is both swept and fixed. Leave it out of {option('at')}.")
    return points


def _error_message(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def row_at(
    point: Point, compute: Callable[[Point], object], message_of: Callable[[Exception], str] = _error_message
) -> SweepRow:
    """Compute the row for one point. Its notices and any error are kept in the row, and not issued."""
    notices: list[str] = []
    try:
        with _collecting_notices(notices):
            result = compute(point)
        values = _json_values(result)
    except Exception as error:
        return SweepRow(at=point, error=message_of(error), notices=tuple(notices))
    row = SweepRow(at=point, result=result, values=values, notices=tuple(notices))
    if not isinstance(result, Result):
        return row
    words = {key: text for section in result._sections() for key, text in section.items()}
    return replace(row, reading=result.reading, _words=words)


@contextmanager
def _collecting_notices(notices: list[str]) -> Iterator[None]:
    show_as_usual = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *origin: Any) -> None:
        if not issubclass(category, Notice):
            show_as_usual(message, category, *origin)
        elif str(message) not in notices:
            notices.append(str(message))

    with warnings.catch_warnings(action="always", category=Notice):
        warnings.showwarning = collect  # type: ignore[assignment]
        yield


@dataclass(frozen=True, kw_only=True)
class _Value(Result):
    """A wrapper that lends the JSON conversion of results to a bare value."""

    value: object


def _json_values(result: object) -> Record:
    if isinstance(result, Result):
        return result.to_dict()
    named = result if isinstance(result, Mapping) else {"value": result}
    return {str(key): _Value(value=value).to_dict()["value"] for key, value in named.items()}


def gathered(rows: Sequence[SweepRow], partial: bool = False) -> Sweep:
    """Make the sweep from its rows, and issue their notices."""
    sound = [row for row in rows if row.error is None]
    all_failed_alike = not sound and len({row.error for row in rows}) == 1
    if all_failed_alike and not partial:
        raise InputError(rows[0].error)

    # A point that failed before it could issue a notice does not count against that notice being general.
    notices = [(row.at, row.notices) for row in rows if row.error is None or row.notices]
    for notice in merged_messages(notices):
        notify(notice)

    parameters = tuple(rows[0].at)
    result_keys = {key for row in sound for values in (row.values, *row.values.get("rows", ())) for key in values}
    for name in parameters:
        if name in result_keys:
            notify(f"{name} is the swept parameter, so the result's own {name} is called result_{name}.")

    failed = [point_text(row.at) for row in rows if row.error is not None]
    if failed:
        notify(f"{len(failed)} of {len(rows)} points failed, first at {failed[0]}. Their rows say why.")

    reading = sound[0].reading if sound else None
    if reading is not None:
        reading = replace(reading, source=f"{reading.source} at {point_text(sound[0].at)}")
    record = _provenance(rows, sound[0] if sound else rows[0])
    return Sweep(parameters=parameters, rows=tuple(rows), partial=partial, reading=reading, provenance=record)


def _provenance(rows: Sequence[SweepRow], example: SweepRow) -> dict[str, Any]:
    """Describe the sweep by the provenance of one of its points, and the values of the swept parameters."""
    of_point = example.values.get("provenance") or provenance("not recorded by the swept function", "none", {})
    swept = {name: list(dict.fromkeys(value_text(row.at[name]) for row in rows)) for name in example.at}
    fixed = {name: value for name, value in of_point["options"].get("at", {}).items() if name not in swept}
    return provenance(
        of_point["model"], of_point["reward"], of_point["options"] | {"at": fixed or None, "sweep": swept}
    )
