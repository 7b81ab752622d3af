"""Names for the forms in which states, sets, rewards and numbers may be given."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, TypeAlias

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from regentheory.chains.chain import RewardArrays
    from regentheory.chains.rewards import Reward

#: A number of any kind, its text such as "1/3", or a SymPy expression in parameters.
NumberLike: TypeAlias = SupportsFloat | str
#: A state's label: a number, a text, or a vector, also written as text.
StateLike: TypeAlias = Hashable | Sequence[Hashable] | ArrayLike
#: A set of states: a label, several, a name from the model's files, an expression in x, a test of a state, or "all".
StateSet: TypeAlias = StateLike | Iterable[StateLike] | Callable[[Any], object]
#: A reward: an expression in x, a name, a number, a value for each state, a function of the state, or a `Reward`.
RewardLike: TypeAlias = (
    "NumberLike | Sequence[NumberLike] | ArrayLike | Mapping[Any, NumberLike] | Callable[..., object] | Reward"
    " | RewardArrays"
)
ArithmeticName: TypeAlias = Literal["float", "rational", "symbolic"]
#: Whether holding times are drawn, or replaced by their moments.
HoldingName: TypeAlias = Literal["real", "mean"]
