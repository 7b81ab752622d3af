"""An estimator's exact bias and variance in a run of a given length."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

from regentheory.arithmetic.precision import Precision
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Number
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, one_of, whole_number
from regentheory.exact.return_state import return_node
from regentheory.finite.cycle_errors import check_cycles, cycle_errors
from regentheory.graphs.graph import note_transients, recurrent_graph
from regentheory.results import LABEL, ExactResult, carrying_reading
from regentheory.rewards import reward_arrays
from regentheory.typing import NumberLike, RewardLike, StateLike

BiasQuantity: TypeAlias = Literal["mean", "low-bias-mean", "sigma2"]


@dataclass(frozen=True, kw_only=True)
class Bias(ExactResult):
    """An estimator's exact moments. One that does not exist is None."""

    state: Label = field(metadata=LABEL)
    cycles: int
    exact: Number
    expectation: Number
    bias: Number
    variance: Number
    mean_squared_error: Number
    bias_constant: Number


@carrying_reading
def bias(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    quantity: BiasQuantity = "mean",
    state: StateLike | None = None,
    cycles: int | Iterable[int] | None = None,
    time: NumberLike | Iterable[NumberLike] | None = None,
    start: StateLike | None = None,
    warm_up: NumberLike | None = None,
    digits: int | None = None,
) -> Bias:
    """The exact mean, bias, variance and mean squared error of an estimator."""
    one_of("`quantity=`", quantity, get_args(BiasQuantity))
    if cycles is None or time is not None or start is not None or warm_up is not None:
        raise InputError("Give `cycles=`.")
    chain = enumerated(model, "An exact bias")
    earned = reward_arrays(chain, reward)
    graph = recurrent_graph(chain, [earned])
    note_transients(graph)
    check_cycles(graph)
    node, length = return_node(graph, state), whole_number("`cycles=`", cycles)
    (row,) = cycle_errors(graph, earned, node, quantity, [length], Precision("float", digits))
    return Bias(state=graph.label(node), cycles=length, **row)
