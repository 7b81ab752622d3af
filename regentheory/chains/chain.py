"""The one description of a finite chain: discrete-time, continuous-time or semi-Markov."""

from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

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
    objects,
    parameter_names,
)
from regentheory.chains.reading import Reading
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
        What its file leaves in doubt.
    reading : Reading or None
        How its file was read.
    """

    rate: Array
    impulse: Array | None = None
    caveat: str = ""  # what its file leaves in doubt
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
        """The names in its formulas."""
        return set().union(*map(parameter_names, self.parts))

    def changed(self, change: Callable[[Array], Array]) -> "RewardArrays":
        """The reward with `change` applied to its rate and its impulse."""
        return replace(self, rate=change(self.rate), impulse=None if self.impulse is None else change(self.impulse))

    def at(self, point: Mapping[str, Number]) -> "RewardArrays":
        """The reward at these values of its parameters."""
        return self.changed(lambda part: evaluated(part, point))

    @cached_property
    def as_written(self) -> "RewardArrays":
        """With each rate as the decimal it stands for, so that 0.3 − 0.1 is 0.2. Large models stay in floats."""
        if self.rate.dtype == object or len(self.rate) > MOST_EXACT_STATES:
            return self
        whole = (np.abs(self.rate) < 2**52).all() and (self.rate == np.round(self.rate)).all()
        return self if whole else RewardArrays(exactly(self.rate), self.impulse)


class _NamedRewards(Mapping[str, RewardArrays]):
    """A reward's caveat is given when it is taken by name, so those who do not use it are not troubled."""

    def __init__(self, rewards: Mapping[str, RewardArrays]) -> None:
        self._rewards = dict(rewards.items())

    def __getitem__(self, name: str) -> RewardArrays:
        if caveat := self._rewards[name].caveat:
            notify(caveat)
        return self._rewards[name]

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
    """How a checker's file listed a chain, which its reward files follow."""

    base: int = 0  # the number of the first state
    repeats: Array | None = None  # the lines that each move adds up, if any has several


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
    slopes: Mapping[str, Callable[[], Array]] = field(default_factory=dict)
    formulas: Formulas | None = None
    export: Export = field(default_factory=Export)
    reading: Reading | None = None
    language: Language | None = None

    def __post_init__(self) -> None:
        for array in (self.indptr, self.indices, self.weights, *self.sets.values()):
            frozen(array)
        for name in ("sets", "slopes"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))
        object.__setattr__(self, "rewards", _NamedRewards(self.rewards))

    def __reduce__(self) -> tuple[object, ...]:
        values = (getattr(self, part.name) for part in fields(self))
        return Chain, tuple(dict(value) if isinstance(value, MappingProxyType) else value for value in values)

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<Chain: {self.kind}, {len(self.indices)} moves between {len(self)} states: {self.states.show()}>"

    @cached_property
    def origins(self) -> Array:
        """The state that each move leaves."""
        return frozen(np.repeat(np.arange(len(self), dtype=self.indices.dtype), np.diff(self.indptr)))

    def show_move(self, move: int) -> str:
        """A move, for a message."""
        ends = (self.origins[move], self.indices[move])
        return "from {} to {}".format(*(show_label(self.states[end]) for end in ends))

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
    def _unset(self) -> set[str]:
        names = parameter_names(self.weights) | (parameter_names(self.holding.given) if self.holding else set())
        return names.union(*(reward.parameters for reward in self.rewards.values()))

    def at(self, **values: NumberLike) -> "Chain":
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
        names = self._unset
        for name in sorted(set(values) - names)[:1]:
            unset = listing(sorted(names)) or "none"
            raise InputError(f"The model has no parameter {quoted(name)} without a value; it has {unset}.")
        point = {name: given_number(value, f"The parameter {name}") for name, value in values.items()}
        weights = evaluated(self.weights, point)
        for move, weight in enumerate(weights):
            if not getattr(weight, "free_symbols", ()) and weight <= 0:
                raise InputError(
                    f"At these values the move {self.show_move(move)} has weight {weight}; "
                    "choose values that keep every move positive."
                )
        slopes = {name: partial(_slope_at, self, name, point) for name in self.parameters}
        written, earlier = self.formulas or (dict(self.rewards.items()), {})
        return replace(
            self,
            weights=weights,
            slopes=slopes,
            holding=self.holding and _holding_at(self.holding, point),
            rewards={name: reward.at(point) for name, reward in self.rewards.items()},
            formulas=Formulas(written, earlier | point),
        )

    def slope(self, parameter: str) -> Array:
        """The derivative of the weights with respect to a parameter."""
        if parameter in self.slopes:
            return self.slopes[parameter]()
        if parameter not in self._unset:
            known = listing(sorted(self.parameters))
            remedy = f"it has {known}" if known else "write its rates with names, and give their values with `at=`"
            raise InputError(f"The model has no parameter {quoted(parameter)} to differentiate in; {remedy}.")
        return differentiated(self.weights, parameter)

    def holding_slope(self, parameter: str) -> Array | None:
        """The derivative of each move's mean holding time in a semi-Markov process; None if none changes."""
        if self.holding is None:
            return None
        holding, point = self.holding.source or (self.holding, {})
        if parameter not in parameter_names(holding.given):
            return None
        means = objects([law.moment(1) for law in holding.laws])[holding.which]
        means = means if holding.per_move else means[self.origins]
        means = means if holding.scale is None else means * exactly(holding.scale)[self.origins]
        return evaluated(differentiated(means, parameter), point)


def has_variances(chain: Chain) -> bool:
    """Whether every holding time is known beyond its mean."""
    laws = chain.holding.laws if chain.holding else ()
    return all(law.family != "moments" or len(law.parameters) > 1 for law in laws)


def differentiated(values: Array, parameter: str) -> Array:
    """The derivative of a given array."""
    if values.dtype != object:
        return np.zeros(len(values))
    return _each_formula(values, lambda value, symbols: value.diff(symbols[parameter]), parameter)


def _holding_at(holding: Holding, point: Mapping[str, Number]) -> Holding:
    laws = tuple(law.with_parameters(evaluated(objects(law.parameters), point)) for law in holding.laws)
    scale = None if holding.scale is None else evaluated(holding.scale, point)
    source, earlier = holding.source or (holding, {})
    return replace(holding, laws=laws, scale=scale, source=(source, {**earlier, **point}))


def _each_formula(weights: Array, change: Callable[[Number, dict[str, Number]], Number], needs: str = "") -> Array:
    """Change each distinct formula once. With `needs`, a weight that lacks that name becomes 0."""
    changed = {}
    for weight in set(weights.tolist()):
        symbols = {str(symbol): symbol for symbol in weight.free_symbols} if is_expression(weight) else {}
        if needs in symbols or (symbols and not needs):
            changed[weight] = given_number(change(weight, symbols), f"The value of {weight}")
        else:
            changed[weight] = 0 if needs else weight
    return objects([changed[weight] for weight in weights.tolist()])


def _slope_at(chain: Chain, parameter: str, point: Mapping[str, Number]) -> Array:
    return evaluated(chain.slope(parameter), point)


def evaluated(values: Array, point: Mapping[str, Number]) -> Array:
    """A given array at these values of its parameters."""

    def substitute(weight: Number, symbols: dict[str, Number]) -> Number:
        return weight.subs({symbols[name]: value for name, value in point.items() if name in symbols})

    return _each_formula(values, substitute) if values.dtype == object else values
