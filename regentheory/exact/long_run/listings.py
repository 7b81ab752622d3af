"""Wrap the stationary law and single cycle moments as results, so that the command can print and save them.

The functions in `moments` return bare arrays and numbers. These results add the labels, the arithmetic and the digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Number
from regentheory.chains.states import Label, show_label
from regentheory.chains.step_model import enumerated
from regentheory.exact.long_run.clt import joint_clt
from regentheory.exact.long_run.moments import cycle_moment, mixed_moment, stationary
from regentheory.numerics.arithmetic.precision import FEWEST_FLOAT_DIGITS
from regentheory.output.provenance import with_provenance
from regentheory.output.results import LABEL, MOST_ROWS_SHOWN, Cell, ExactResult, Section, restored
from regentheory.output.text import TextTable, aligned, shown, typeset_if_exact
from regentheory.typing import ArithmeticName, RewardLike, StateLike


@dataclass(frozen=True, kw_only=True)
class StationaryLaw(ExactResult):
    """The long-run share of time in each of the `states`."""

    states: tuple[Label, ...] = field(metadata=LABEL)
    stationary: tuple[Number, ...]

    def __str__(self) -> str:
        return aligned(self._whole_table())

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        headings, *rows = self._whole_table()
        yield "stationary", [headings, *rows[:MOST_ROWS_SHOWN]]
        if len(rows) > MOST_ROWS_SHOWN:
            yield "note", f"These are the first {MOST_ROWS_SHOWN} of {len(rows):,} states. to_frame() has them all."

    def _whole_table(self) -> TextTable:
        values = self.to_dict()
        shares = restored(values["stationary"], "stationary", values.get("beyond_floats", {}))
        table = [["state", "stationary"]]
        for state, share, exact_share in zip(self.states, shares, self.stationary, strict=True):
            text = shown(share, self._digits("stationary"))
            table.append([show_label(state), typeset_if_exact(text, exact_share)])
        return table

    def _records(self) -> list[dict[str, object]]:
        shares = zip(self.states, self.stationary, strict=True)
        return [{"state": state, "stationary": share} for state, share in shares]


@dataclass(frozen=True, kw_only=True)
class CycleMoment(ExactResult):
    """The `value` of the `moment` over a cycle at `state`."""

    state: Label = field(metadata=LABEL)
    moment: str = field(metadata=LABEL)
    value: Number

    def _sections(self) -> tuple[Section, ...]:
        return ({"value": "moment of a cycle", "moment": "", "state": "return state"},)


@with_provenance
def stationary_law(model: Chain, *, arithmetic: ArithmeticName = "float", digits: int | None = None) -> StationaryLaw:
    """Return the result of `stationary` with the labels of the states."""
    shares = tuple(stationary(model, arithmetic=arithmetic, digits=digits).tolist())
    name, digits = _arithmetic_and_digits(arithmetic, digits)
    return StationaryLaw(states=tuple(model.states), stationary=shares, arithmetic=name, digits=digits)


@with_provenance
def named_moment(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    powers: tuple[int, int] = (1, 1),
    centred: bool = True,
    second_reward: RewardLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> CycleMoment:
    """Return `cycle_moment` or, with a `second_reward`, `mixed_moment`, together with the name of that moment."""
    # The default state is that of `joint_clt`. With a reward of 0, the call below does no more than find it.
    search: ArithmeticName = "symbolic" if arithmetic == "symbolic" else "float"
    label = joint_clt(enumerated(model, "A cycle moment"), 0, state=state, only="mean", arithmetic=search).state
    if second_reward is None:
        value = cycle_moment(
            model, reward, state=label, powers=powers, centred=centred, arithmetic=arithmetic, digits=digits
        )
        moment = f"E[{'Z' if centred else 'Y'}^{powers[0]} tau^{powers[1]}]"
    else:
        value = mixed_moment(model, reward, second_reward, state=label, arithmetic=arithmetic, digits=digits)
        moment = "E[UV]"
    name, digits = _arithmetic_and_digits(arithmetic, digits)
    return CycleMoment(state=label, moment=moment, value=value, arithmetic=name, digits=digits)


def _arithmetic_and_digits(arithmetic: str, digits: int | None) -> tuple[str, int | None]:
    """Return the fields `arithmetic` and `digits` of a result that was asked for with these options."""
    if digits is not None:
        return "digits", digits
    return arithmetic, FEWEST_FLOAT_DIGITS if arithmetic == "float" else None
