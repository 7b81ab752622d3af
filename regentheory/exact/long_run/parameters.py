"""Work out how a chain and its reward depend on the parameters that a user names.

A parameter can enter in four places: the weights of the moves, the mean holding times, the rate reward and the impulse
reward. This module finds the slope in each place, and `gradients.py` turns the slopes into derivatives of a result.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regentheory.chains.chain import Chain, Formulas, RewardArrays, evaluated, mapped
from regentheory.chains.constants import names_in
from regentheory.chains.numbers import Number, is_expression, objects
from regentheory.chains.rewards import Reward
from regentheory.chains.sets import members_among
from regentheory.chains.slopes import Jacobian, Slope, nudge, without_nudges
from regentheory.errors import InputError, listing, notify, option, silenced
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import RewardLike, StateSet, SymbolicLike

#: One name, several names, or "all".
ParametersLike = SymbolicLike | Iterable[SymbolicLike]


@dataclass(frozen=True)
class Parameter:
    """A parameter's value, or its symbol if it has none, and its slope in each place. A slope of None is 0."""

    name: str
    value: Number
    weights: Slope | None
    holding: Slope | None
    rate: Slope | None
    impulse: Slope | None

    @property
    def slopes(self) -> list[Slope]:
        """The slopes that are not 0."""
        return [slope for slope in (self.weights, self.holding, self.rate, self.impulse) if slope is not None]


def names_asked(chain: Chain, parameter: ParametersLike) -> list[str] | None:
    """Return the distinct names that the user gave, or None for "all". A text may hold several, between commas."""
    items = parameter if isinstance(parameter, Iterable) and not isinstance(parameter, str) else [parameter]
    names = list(dict.fromkeys(name.strip() for item in items for name in str(item).split(",")))
    if not names:
        raise InputError(f'{option("parameter")} is empty. Give a name, a list of names, or "all".')
    if "all" not in names or "all" in chain.parameters:
        return names
    if len(names) > 1:
        raise InputError(f"{option('parameter', 'all')} includes every name. Give either that or the names.")
    return None


def parameters_of(
    chain: Chain,
    reward: RewardLike | None,
    earned: RewardArrays,
    asked: Sequence[str] | None,
    sets: Sequence[StateSet | None] = (),
    reward_derivative: RewardLike | None = None,
) -> list[Parameter]:
    """Return the parameters that were `asked` for. None asks for all that have a derivative.

    `reward` is what the user gave, and `earned` holds its values. `sets` are any sets of states in the question, which
    must not depend on a parameter. `reward_derivative` replaces the slope of the reward.
    """
    known = chain.parameters | earned.parameters
    for name in asked or ():
        if name not in known:
            raise chain.unknown_parameter(name)
    names = sorted(known) if asked is None else list(asked)

    # Find the parameters that have no derivative. This also lists a program again, once for all its constants.
    refusals = {} if chain.language is None else dict(chain.language.opened(names).refusals)
    usable = [name for name in names if name not in refusals]
    differentiated = reward
    if reward_derivative is not None:
        differentiated = 0
    elif reward is None or callable(reward):  # These cannot look up a parameter, so their values will do.
        differentiated = earned
    try:
        reward_slopes = _reward_slopes(chain, differentiated, usable, sets)
    except InputError:
        refusals |= _refusals_by_expressions(chain, differentiated, usable, sets)
        usable = [name for name in names if name not in refusals]
        reward_slopes = _reward_slopes(chain, differentiated, usable, sets)
    if asked is not None and len(usable) < len(names):
        raise next(refusals[name] for name in names if name in refusals)
    if asked is None:
        _note_left_out(sorted((known | set(chain.constants)) - set(usable)), usable)

    if reward_derivative is not None:
        given = reward_arrays(chain, reward_derivative)
        reward_slopes = {name: [Slope.of(part) for part in given.parts] for name in usable}
    return [_parameter(chain, name, *reward_slopes[name]) for name in usable]


def _note_left_out(left_out: Sequence[str], usable: Sequence[str]) -> None:
    reason = (
        "each such name decides the model's structure or a condition, or was a plain number when the model was made"
    )
    if not usable:
        cause = f" There is no derivative in {listing(left_out, 20)}, because {reason}." if left_out else ""
        raise InputError(
            f"The model has no parameter with a derivative.{cause} "
            f"Write its rates with names, and give their values with {option('at')}."
        )
    if left_out:
        notify(
            f"There is no derivative in {listing(left_out, 20)}, because {reason}. To see the effect of such a "
            "constant, sweep it."
        )


def _parameter(chain: Chain, name: str, rate: Slope, impulse: Slope | None = None) -> Parameter:
    weights = chain.weight_slope(name) if name in chain.parameters else None
    slopes = (weights, chain.mean_holding_slope(name), rate, impulse)
    nonzero = [slope if slope is not None and len(slope.values) else None for slope in slopes]
    return Parameter(name, _value_of(chain, name), *nonzero)


def _value_of(chain: Chain, name: str) -> Number:
    if name in chain.values:
        return chain.values[name]
    value = None if chain.language is None else chain.language.constant_value(name)
    if value is not None:
        return evaluated(objects([value]), chain.values)[0]

    import sympy

    return sympy.Symbol(name)


def reward_slope(chain: Chain, reward: RewardLike | None, earned: RewardArrays, parameter: str) -> RewardArrays | None:
    """Return the derivative of a reward in one parameter, or None if the reward does not depend on it."""
    (found,) = parameters_of(chain, reward, earned, [parameter])
    if found.rate is None and found.impulse is None:
        return None
    rate = np.zeros(len(chain)) if found.rate is None else found.rate.dense()
    return RewardArrays(rate, None if found.impulse is None else found.impulse.dense())


def _reward_slopes(
    chain: Chain, reward: RewardLike | None, names: Sequence[str], sets: Sequence[StateSet | None]
) -> dict[str, list[Slope]]:
    """Return the slopes of the reward's rate and of any impulse, by parameter.

    The reward is evaluated again with the parameters nudged. An `InputError` says that a nudge has reached a condition
    or a rounding, in the reward or in one of the `sets`.
    """
    nudged = _nudged(chain, names, _names_in_texts([reward, *sets]))
    with silenced():
        for members in sets:
            if isinstance(members, str):
                members_among(nudged.states, members, nudged, quiet=True)
        earned = reward_arrays(nudged, _as_written(chain, reward, nudged), default=0, quiet=True)
    jacobians = [Jacobian(part, chain.formulas.point if chain.formulas else None) for part in earned.parts]
    return {name: [jacobian.slope(name) for jacobian in jacobians] for name in names}


def _refusals_by_expressions(
    chain: Chain, reward: RewardLike | None, names: Sequence[str], sets: Sequence[StateSet | None]
) -> dict[str, InputError]:
    """Try the parameters one at a time, and return the refusal for each that the sets or the reward cannot take."""
    refusals = {}
    for name in names:
        message = f"{name} decides which states are in the target or avoided, so there is no derivative in it."
        try:
            _reward_slopes(chain, 0, [name], sets)
            message = (
                f"The reward depends on {name} and cannot be differentiated in it, as happens with a condition, "
                "min, max, abs or rounding. "
                f"For the long-run mean, give its derivative with {option('reward_derivative')}."
            )
            _reward_slopes(chain, reward, [name], ())
        except InputError:
            refusals[name] = InputError(message)
    return refusals


def _names_in_texts(rules: Iterable[object]) -> set[str]:
    """Return the names that occur in those of the rewards and sets that are given as text."""
    names = set()
    for rule in rules:
        if isinstance(rule, Reward):
            names |= _names_in_texts([rule.rate, rule.transition])
        elif isinstance(rule, str):
            names |= names_in(rule)
    return names


def _nudged(chain: Chain, names: Sequence[str], in_texts: set[str]) -> Chain:
    """Return the chain with these parameters nudged in its rewards, and wherever an expression looks them up."""
    written, point = chain.formulas or (dict(chain.rewards.items()), {})
    point = {name: value + nudge(name) if name in names else value for name, value in point.items()}
    # Only a text can use a built-in's rate. Leaving the others alone usually saves importing SymPy.
    used = in_texts.intersection(names)
    constants = {name: value + nudge(name) if name in used else value for name, value in chain.constants.items()}

    language = chain.language
    if language is not None:
        # The listing may have been made for more constants than these.
        only_these = partial(mapped, partial(without_nudges, kept=names))
        written = written | {
            name: reward.changed(only_these) for name, reward in language.opened(names).rewards.items()
        }
        language = language.nudged(names)

    rewards = {name: reward.at(point) for name, reward in written.items()}
    return replace(chain, rewards=rewards, formulas=Formulas(written, point), constants=constants, language=language)


def _as_written(chain: Chain, reward: RewardLike | None, nudged: Chain) -> "RewardLike | None":
    """Return the reward with the `nudged` chain's formulas in place of any part that was taken from `chain.rewards`."""
    if isinstance(reward, Reward):
        rate = _as_written(chain, reward.rate, nudged)
        transition = _as_written(chain, reward.transition, nudged)
        return Reward(0 if rate is None else rate, transition)
    for (_, own), (_, formula) in zip(chain.rewards.items(), nudged.rewards.items(), strict=True):
        if reward is own:
            return formula
        if reward is own.rate:
            return formula.rate
    return reward


def rewards_for_graph(earned: RewardArrays, parameters: Sequence[Parameter]) -> list[RewardArrays]:
    """Return the rewards whose self-loops a graph must keep. An impulse of 0 matters if its derivative is not 0."""
    impulses = [parameter.impulse for parameter in parameters if parameter.impulse is not None]
    if not impulses:
        return [earned]
    varies = np.isin(impulses[0].which, np.concatenate([slope.formulas for slope in impulses]))
    return [earned, RewardArrays(earned.rate, varies.astype(float))]


def formulas_in(parameters: Sequence[Parameter]) -> list[Number]:
    """Return the formulas among the values and the slopes, whose symbols a symbolic result will need."""
    numbers = [parameter.value for parameter in parameters if parameter.slopes]
    for parameter in parameters:
        for slope in parameter.slopes:
            numbers += slope.values.tolist() if slope.values.dtype == object else []
    return list(set(filter(is_expression, numbers)))
