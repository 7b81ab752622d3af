"""A finite Markov chain in discrete or continuous time, or a finite semi-Markov process.

All three are described by one class, `Chain`. It holds the states, and the *moves* between them as a sparse matrix of
positive weights. The weights keep the form in which they were given, as floats, fractions or formulas, so that each
computation can choose its own arithmetic.
"""

from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from regentheory.chains.constants import refuse_unless_spare
from regentheory.chains.holding import Holding
from regentheory.chains.language import Language
from regentheory.chains.numbers import (
    MOST_EXACT_STATES,
    Array,
    Number,
    NumberLike,
    exactly,
    floats,
    frozen,
    given_number,
    is_expression,
    is_symbolic,
    objects,
    parameter_names,
)
from regentheory.chains.origin import Origin, with_origin
from regentheory.chains.reading import Reading
from regentheory.chains.slopes import Jacobian, Slope
from regentheory.chains.states import Label, States, show_label
from regentheory.errors import InputError, listing, notify, quoted

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Kind = Literal["dtmc", "ctmc", "semi-markov"]


@dataclass(frozen=True, eq=False)
class RewardArrays:
    """A reward as arrays on one chain. `read_reward` returns one.

    Attributes
    ----------
    rate : ndarray
        The rate reward of each state, earned per unit time.
    impulse : ndarray or None
        The impulse reward of each move, earned on the jump, in the order of the chain's `indices`.
    caveat : str
        A notice about anything that the reward's file leaves in doubt. It is given when the reward is used.
    reading : Reading or None
        How its file was read.
    """

    rate: Array
    impulse: Array | None = None
    caveat: str = ""
    reading: Reading | None = None

    @property
    def lump(self) -> Array | None:
        """Another name for `impulse`."""
        return self.impulse

    @property
    def parts(self) -> tuple[Array, ...]:
        """The rate, and the impulse if there is one."""
        return (self.rate,) if self.impulse is None else (self.rate, self.impulse)

    @property
    def parameters(self) -> set[str]:
        """The names of the parameters that occur in the reward's formulas."""
        return set().union(*map(parameter_names, self.parts))

    def changed(self, change: Callable[[Array], Array]) -> "RewardArrays":
        """The reward with `change` applied to its rate and its impulse."""
        return replace(self, rate=change(self.rate), impulse=None if self.impulse is None else change(self.impulse))

    def at(self, point: Mapping[str, Number]) -> "RewardArrays":
        """The reward at these values of its parameters."""
        return self.changed(lambda part: evaluated(part, point))

    @cached_property
    def as_written(self) -> "RewardArrays":
        """The reward with its rates as exact decimals, so that 0.3 − 0.1 is 0.2. A large model stays in floats."""
        if self.rate.dtype == object or len(self.rate) > MOST_EXACT_STATES:
            return self
        are_integers = (np.abs(self.rate) < 2**52).all() and (self.rate == np.round(self.rate)).all()
        return self if are_integers else RewardArrays(exactly(self.rate), self.impulse)


class _NamedRewards(Mapping[str, RewardArrays]):
    """A chain's rewards by name. Looking one up gives its caveat as a notice, but going through them all does not."""

    def __init__(self, rewards: Mapping[str, RewardArrays]) -> None:
        self._rewards = dict(rewards.items())

    def __getitem__(self, name: str) -> RewardArrays:
        reward = self._rewards[name]
        if reward.caveat:
            notify(reward.caveat)
        return reward

    def __contains__(self, name: object) -> bool:
        return name in self._rewards

    def __iter__(self) -> Iterator[str]:
        return iter(self._rewards)

    def __len__(self) -> int:
        return len(self._rewards)

    def __repr__(self) -> str:
        return repr(self._rewards)

    def items(self) -> ItemsView[str, RewardArrays]:
        return self._rewards.items()

    def values(self) -> ValuesView[RewardArrays]:
        return self._rewards.values()


class Export(NamedTuple):
    """How a model checker's file listed a chain. The reward files that go with it follow the same conventions."""

    # The number that the file gave to the first state.
    base: int = 0
    # For each move, the number of lines of the file that were added up to make it. None if that is always 1.
    repeats: Array | None = None


class Formulas(NamedTuple):
    """A chain's rewards as they were written, and the values that their parameters have been given."""

    rewards: dict[str, RewardArrays]
    point: dict[str, Number]


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """A finite DTMC, CTMC or semi-Markov process, checked and frozen.

    Make one with `dtmc`, `ctmc`, `semi_markov`, `explore` or `load`.

    Attributes
    ----------
    kind : {"dtmc", "ctmc", "semi-markov"}
        The kind of process.
    states : sequence
        The labels of the states, in order.
    indptr, indices, weights : ndarray
        The moves by rows, as in SciPy's CSR form. Weights are positive, and a move's probability is its share of
        its row. In a CTMC the weights are the rates. Two moves may join the same two states, if a program's actions
        give them different rewards.
    initial : label or None
        The state in which the model starts, if it names one.
    sets, rewards : mapping
        The sets of states and the rewards that the model's files name.
    reading : Reading or None
        How its file was read.
    language : object or None
        The program that it was read from, whose names and syntax its rewards and sets may use.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc({"dry": {"dry": 0.9, "wet": 0.1}, "wet": {"dry": 1}})
    >>> chain.kind, list(chain.states)
    ('dtmc', ['dry', 'wet'])
    """

    kind: Kind
    states: States
    indptr: Array
    indices: Array
    weights: Array
    holding: Holding | None = None
    initial: Label | None = None
    sets: Mapping[str, Array] = field(default_factory=dict)
    rewards: Mapping[str, RewardArrays] = field(default_factory=dict)
    # For each parameter, a function that gives the derivative of the weights.
    slopes: Mapping[str, Callable[[], Slope]] = field(default_factory=dict)
    # What `at` replaced, which is needed to differentiate a reward.
    formulas: Formulas | None = None
    export: Export = field(default_factory=Export)
    reading: Reading | None = None
    language: Language | None = None
    # The arguments of the built-in or the function that made the chain, which a reward or a set may name.
    constants: Mapping[str, Number] = field(default_factory=dict)
    # How to load the chain again, if it is a built-in or came from a file.
    origin: Origin | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        for array in (self.indptr, self.indices, self.weights, *self.sets.values()):
            frozen(array)
        for name in ("sets", "slopes", "constants"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))
        object.__setattr__(self, "rewards", _NamedRewards(self.rewards))

    def __reduce__(self) -> tuple[object, ...]:
        # A read-only view of a dict cannot be pickled, so the chain is rebuilt from plain dicts.
        values = (getattr(self, part.name) for part in fields(self) if part.init)
        arguments = tuple(dict(value) if isinstance(value, MappingProxyType) else value for value in values)
        return Chain, arguments, {"origin": self.origin}

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<Chain: {self.kind}, {len(self.indices)} moves between {len(self)} states: {self.states.show()}>"

    @cached_property
    def origins(self) -> Array:
        """The state that each move leaves."""
        return frozen(np.repeat(np.arange(len(self), dtype=self.indices.dtype), np.diff(self.indptr)))

    def show_move(self, move: int) -> str:
        """Describe a move for a message."""
        origin = self.states[self.origins[move]]
        target = self.states[self.indices[move]]
        return f"from {show_label(origin)} to {show_label(target)}"

    def matrix(self) -> "csr_array":
        """The jump probabilities, or a CTMC's generator.

        Returns
        -------
        scipy.sparse.csr_array
            Floats, with the states in the order of `states`.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.models.ehrenfest(2).matrix().toarray().tolist()
        [[0.0, 1.0, 0.0], [0.5, 0.0, 0.5], [0.0, 1.0, 0.0]]
        """
        from scipy import sparse

        weights = sparse.csr_array((floats(self.weights), self.indices, self.indptr), shape=(len(self),) * 2)
        totals = weights.sum(axis=1)
        if self.kind == "ctmc":
            return (weights - sparse.diags_array(totals)).tocsr()
        return (sparse.diags_array(1 / totals) @ weights).tocsr()

    @property
    def parameters(self) -> set[str]:
        """The names that the chain can be differentiated in."""
        return self._unset | set(self.slopes)

    @cached_property
    def values(self) -> dict[str, Number]:
        """The values that the chain was made with, and those that `at` has given to its parameters, by name."""
        point = self.formulas.point if self.formulas else {}
        constants = {name: substituted(value, point) for name, value in self.constants.items()}
        # The built-in queue:arrival=2*service has two things called service, and the user's own name comes first.
        return {name: value for name, value in constants.items() if name not in self._unset} | point

    @cached_property
    def _unset(self) -> set[str]:
        """The parameters that have no value yet."""
        names = parameter_names(self.weights)
        if self.holding is not None:
            names |= parameter_names(self.holding.given)
        for reward in self.rewards.values():
            names |= reward.parameters
        return names

    def at(self, /, **values: NumberLike) -> "Chain":
        """Give values to named parameters, in the rewards and holding times too.

        Parameters
        ----------
        **values : NumberLike
            A value for each of some parameters, by its name.

        Returns
        -------
        Chain
            The chain at these values. It can still be differentiated in them.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.models.queue("a", 4, 1, 1).at(a=3).matrix().toarray().tolist()
        [[-3.0, 3.0], [4.0, -4.0]]
        """
        for name in sorted(set(values) - self._unset):
            unset = listing(sorted(self._unset)) or "none"
            refusal = InputError(f"The model has no parameter {quoted(name)} without a value. It has {unset}.")
            refuse_unless_spare(name, refusal, is_taken=self._has_name(name))

        point = {name: given_number(value, f"The parameter {name}") for name, value in values.items()}
        weights = evaluated(self.weights, point)
        for move, weight in enumerate(weights if weights.dtype == object else ()):
            if not is_symbolic(weight) and weight <= 0:
                raise InputError(
                    f"At these values the move {self.show_move(move)} has weight {weight}. Choose values that keep "
                    "every move positive."
                )

        # The new chain has numbers in place of the formulas, so it keeps what it needs for derivatives.
        slopes = {name: partial(_slope_at, self, name, point) for name in self.parameters | set(point)}
        written_rewards, earlier_point = self.formulas or (dict(self.rewards.items()), {})
        chain = replace(
            self,
            weights=weights,
            slopes=slopes,
            holding=self.holding and _holding_at(self.holding, point),
            rewards={name: reward.at(point) for name, reward in self.rewards.items()},
            formulas=Formulas(written_rewards, earlier_point | point),
        )
        if self.origin is None:
            return chain
        source, options = self.origin
        earlier_values = options.get("at") or {}
        return with_origin(chain, Origin(source, {**options, "at": {**earlier_values, **values}}))

    def _has_name(self, name: str) -> bool:
        """Whether a name has a meaning in an expression on this chain."""
        in_program = () if self.language is None else self.language.names
        groups = (self.values, self.sets, self.rewards, self.states.variables, in_program)
        return any(name in group for group in groups) or self.states.find(name) is not None

    def unknown_parameter(self, parameter: str) -> InputError:
        """The refusal of a name in which the chain cannot be differentiated."""
        known = listing(sorted(self.parameters), 20)
        remedy = f"It has {known}" if known else "Write its rates with names, and give their values with `at=`"
        return InputError(f"The model has no parameter {quoted(parameter)} to differentiate in. {remedy}.")

    def slope(self, parameter: str) -> Array:
        """The derivative of the weights with respect to a parameter."""
        if parameter not in self.parameters:
            raise self.unknown_parameter(parameter)
        return self.weight_slope(parameter).dense()

    def weight_slope(self, parameter: str) -> Slope:
        """The same as `slope`, in a form that stays small when there are many parameters."""
        return self.slopes[parameter]() if parameter in self.slopes else self._weight_jacobian.slope(parameter)

    @cached_property
    def _weight_jacobian(self) -> Jacobian:
        return Jacobian(self.weights)

    def holding_slope(self, parameter: str) -> Array | None:
        """The derivative of each move's mean holding time, or None if no holding time depends on the parameter."""
        slope = self.mean_holding_slope(parameter)
        return None if slope is None else slope.dense()

    def mean_holding_slope(self, parameter: str) -> Slope | None:
        """The same as `holding_slope`, in a form that stays small when there are many parameters."""
        if self.holding is None:
            return None
        as_written, _ = self.holding.source or (self.holding, {})
        return self._holding_jacobian.slope(parameter) if parameter in parameter_names(as_written.given) else None

    @cached_property
    def _holding_jacobian(self) -> Jacobian:
        assert self.holding is not None
        holding, point = self.holding.source or (self.holding, {})
        means = objects([law.moment(1) for law in holding.laws])[holding.which]
        if not holding.per_move:
            means = means[self.origins]
        if holding.scale is not None:
            means = means * exactly(holding.scale)[self.origins]
        return Jacobian(means, point)


def has_variances(chain: Chain) -> bool:
    """Whether the variance of every holding time is known. A law that is given by its mean alone has none."""
    laws = chain.holding.laws if chain.holding else ()
    return all(law.family != "moments" or len(law.parameters) > 1 for law in laws)


def evaluated(values: Array, point: Mapping[str, Number]) -> Array:
    """Substitute values for some of the parameters in a given array."""
    return mapped(partial(substituted, point=point), values) if point else values


def substituted(value: Number, point: Mapping[str, Number]) -> Number:
    """Substitute values for some of the parameters in a given number."""
    symbols = value.free_symbols if is_expression(value) else ()
    replacements = {symbol: point[symbol.name] for symbol in symbols if symbol.name in point}
    return given_number(value.subs(replacements), f"The value of {value}") if replacements else value


def mapped(function: Callable[[Number], Number], values: Array) -> Array:
    """Apply a function to the formulas in a given array. SymPy is slow, so each distinct entry is done once."""
    if values.dtype != object:
        return values
    entries = values.tolist()
    results = {value: function(value) for value in set(entries)}
    return objects([results[value] for value in entries])


def _holding_at(holding: Holding, point: Mapping[str, Number]) -> Holding:
    laws = tuple(law.with_parameters(evaluated(objects(law.parameters), point)) for law in holding.laws)
    scale = None if holding.scale is None else evaluated(holding.scale, point)
    as_written, earlier_point = holding.source or (holding, {})
    return replace(holding, laws=laws, scale=scale, source=(as_written, {**earlier_point, **point}))


def _slope_at(chain: Chain, parameter: str, point: Mapping[str, Number]) -> Slope:
    slope = chain.weight_slope(parameter)
    return slope._replace(values=evaluated(slope.values, point))
