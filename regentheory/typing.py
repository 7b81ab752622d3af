"""Names for the forms in which states, sets, rewards, matrices and numbers may be given."""

import os
from collections.abc import Callable, Iterable
from typing import Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike

from regentheory.chains.holding import Law
from regentheory.chains.numbers import NumberLike as NumberLike
from regentheory.chains.rewards import RewardLike as RewardLike
from regentheory.chains.states import StateLike as StateLike
from regentheory.chains.states import StateSet as StateSet
from regentheory.chains.validation import MatrixKind as MatrixKind


class _SymPyExpression(Protocol):
    @property
    def free_symbols(self) -> object: ...


#: A name or a formula, as text or from SymPy, which is too slow to import here.
SymbolicLike: TypeAlias = str | _SymPyExpression
#: A square matrix: a list of rows, a dict of dicts, or a NumPy, SciPy, SymPy or pandas matrix.
MatrixLike: TypeAlias = ArrayLike | Iterable[object]
#: Holding times: a law or a constant, a list or dict of them, or a function of the state and the next state.
HoldingLike: TypeAlias = Law | NumberLike | Iterable[object] | Callable[..., object]
#: The name of a file.
PathLike: TypeAlias = str | os.PathLike[str]
#: Something to read: a file, or a table in memory such as a data frame.
Source: TypeAlias = PathLike | ArrayLike | Iterable[object]
#: The numbers in which an exact value is computed.
ArithmeticName: TypeAlias = Literal["float", "rational", "symbolic"]
#: Whether holding times are drawn, or replaced by their moments.
HoldingName: TypeAlias = Literal["real", "mean"]
