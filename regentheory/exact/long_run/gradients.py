"""The derivatives of a mean with respect to any number of parameters, by the adjoint method.

The long-run mean and the mean reward until a hit are both sums over visits. Let v_i be the expected visits to node i,
per unit time or until the hit, and let h_i be the expected reward still to come from i, up to a constant. The move from
i to j is then made v_i·P_ij times, and the result changes by

- v_i·P_ij·(the step's reward + h_j − h_i) times the relative change in the move's probability or rate;
- v_i·P_ij·(the rate reward at i) times the change in the move's mean holding time, in a semi-Markov process;
- v_i·(the mean holding time at i) times the change in the rate reward at i;
- v_i·P_ij times the change in the move's impulse reward.

Neither v nor h depends on which parameter changes. So they are solved for once, and a parameter costs only a short sum.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number, is_symbolic, objects
from regentheory.chains.slopes import Slope
from regentheory.exact.long_run.parameters import Parameter
from regentheory.numerics.arithmetic.base import Arithmetic, row_sums
from regentheory.numerics.arithmetic.precision import Signed, Values
from regentheory.numerics.passages.process import Process, RewardFactors
from regentheory.output.results import Cell, ExactResult, restored, shown
from regentheory.output.text import typeset_if_exact


class _Place:
    """The response of the result to the numbers in one place, such as the weights of the moves.

    `responses` holds the derivative of the result in the number at each node or edge. `on_graph` turns an array on the
    chain's states or moves into one on those nodes or edges.
    """

    def __init__(self, numbers: Arithmetic, responses: Array, on_graph: Callable[[Array], Array]) -> None:
        self._numbers = numbers
        self._responses = responses
        self._on_graph = on_graph
        self._which: Array | None = None

    def change(self, slope: Slope) -> Signed:
        """Return the change in the result that this slope makes, with the size of the terms that may cancel."""
        if slope.which is not self._which:
            self._add_up_by_formula(slope.which)
        derivatives = self._numbers.perturb(self._numbers.numbers(slope.values))
        value = self._numbers.dot(self._totals[slope.formulas], derivatives)
        if self._numbers.exact:
            return Signed(value, None)
        return Signed(value, self._numbers.dot(self._sizes[slope.formulas], np.abs(derivatives)))

    def _add_up_by_formula(self, which: Array) -> None:
        """Add up the responses of the entries that have the same formula. All parameters share this work."""
        self._which = which
        formulas = self._on_graph(which)
        # The last total collects the edges that stand for no move, whose formula has the number −1.
        count = int(which.max()) + 2
        self._totals = self._numbers.perturb(row_sums(formulas, self._responses, self._numbers.full(count, 0)))
        if not self._numbers.exact:
            self._sizes = row_sums(formulas, np.abs(self._responses), self._numbers.full(count, 0))


class Adjoint(NamedTuple):
    """The `visits` v, the reward `to_come` h, and the `reward` of which h is the sum."""

    process: Process
    visits: Array
    to_come: Array
    reward: RewardFactors

    def derivatives(self, parameters: Sequence[Parameter], result: Signed) -> Signed:
        """Return the array of the derivatives of the `result`."""
        numbers = self.process.arithmetic
        places = self._places(parameters)
        values = numbers.full(len(parameters), 0)
        scales = numbers.full(len(parameters), 0)
        for k, parameter in enumerate(parameters):
            for name, place in places.items():
                slope = getattr(parameter, name)
                if slope is not None:
                    change = place.change(slope)
                    values[k] += change.value
                    scales[k] += 0 if numbers.exact else change.scale
            if not numbers.exact and parameter.slopes and parameter.value != 0:
                # If a parameter has no effect, its terms are mere rounding errors, and cannot serve as the scale. A
                # derivative is then negligible if the elasticity is.
                scales[k] += result.scale / abs(numbers.number(parameter.value))
        return Signed(values, None if numbers.exact else scales)

    def _places(self, parameters: Sequence[Parameter]) -> dict[str, _Place]:
        """Return the places that some parameter enters, by the name of their field in `Parameter`."""
        process = self.process
        graph = process.graph
        numbers = process.arithmetic
        flows = self.visits[graph.origins] * process.probabilities

        def on_edges(which: Array) -> Array:
            return graph.on_edges(which, absent=-1)

        places = {}
        if any(parameter.weights for parameter in parameters):
            gains = self.to_come[graph.indices] - self.to_come[graph.origins]
            # In a CTMC a faster move also shortens the stay, which exactly cancels the part that the rate would earn.
            is_ctmc = graph.chain.kind == "ctmc"
            step_reward = self.reward.impulse if is_ctmc else process.moment([self.reward], [1])
            if step_reward is not None:
                gains = gains + numbers.perturb(process.on_edges(step_reward))
            # The flow divided by the move's weight is the visits divided by the total weight of the row.
            places["weights"] = _Place(numbers, (self.visits / process.totals)[graph.origins] * gains, on_edges)
        if any(parameter.holding for parameter in parameters):
            places["holding"] = _Place(numbers, flows * process.on_edges(np.asarray(self.reward.rate)), on_edges)
        if any(parameter.rate for parameter in parameters):
            times = self.visits * process.mean(process.time)
            places["rate"] = _Place(numbers, times, lambda which: which[graph.state_of])
        if any(parameter.impulse for parameter in parameters):
            places["impulse"] = _Place(numbers, flows, on_edges)
        return places

    def gradient(self, parameters: Sequence[Parameter], result: Signed) -> Values:
        """Return the `derivatives` of the `result`, and its `elasticities` unless it is 0."""
        numbers = self.process.arithmetic
        derivatives = self.derivatives(parameters, result)
        if numbers.once("the result is 0", lambda: result.value == 0):
            return {"derivatives": derivatives}

        # A parameter that enters nowhere has the elasticity 0, even if it has no value.
        thetas = numbers.numbers(objects([parameter.value if parameter.slopes else 0 for parameter in parameters]))
        elasticities = thetas * derivatives.value / result.value
        scales = None
        if not numbers.exact:
            scales = (np.abs(thetas) * derivatives.scale + np.abs(elasticities) * result.scale) / abs(result.value)
        return {"derivatives": derivatives, "elasticities": Signed(elasticities, scales)}


def by_name(values: Values, parameters: Sequence[Parameter], result: Number) -> Values:
    """Turn the arrays of derivatives and elasticities into mappings. An elasticity of a `result` of 0 is None."""
    names = [parameter.name for parameter in parameters]
    mappings = {}
    for key in ("derivatives", "elasticities"):
        is_defined = key in values and (key == "derivatives" or result != 0)
        mappings[key] = dict(zip(names, values[key].tolist(), strict=True)) if is_defined else dict.fromkeys(names)
    return values | mappings


@dataclass(frozen=True, kw_only=True)
class WithGradient(ExactResult):
    """An exact result whose subclass has the fields `derivatives` and `elasticities`, and shows them as a table."""

    def _has(self, name: str) -> bool:
        return name not in ("derivatives", "elasticities") or getattr(self, name) is not None

    def _by_parameter(self) -> list[tuple[str, Number, Number]]:
        """List each name with its derivative and its elasticity. The elasticity of the largest size comes first."""
        derivatives: Mapping[str, Number] = vars(self)["derivatives"] or {}
        rows = [(name, value, vars(self)["elasticities"][name]) for name, value in derivatives.items()]
        if any(elasticity is None or is_symbolic(elasticity) for _, _, elasticity in rows):
            return rows
        return sorted(rows, key=lambda row: -abs(row[2]))

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        yield from (cell for cell in super()._cells() if cell[0] not in ("derivatives", "elasticities"))
        if not self._has("derivatives"):
            return

        values = self.to_dict()
        beyond_floats = values.get("beyond_floats", {})

        def cell(key: str, name: str, value: Number) -> str:
            json_value = restored(values[key][name], f"{key}[{name}]", beyond_floats)
            return typeset_if_exact(shown(json_value, self._digits(key)), value)

        table = [["parameter", "derivative", "elasticity"]]
        for name, derivative, elasticity in self._by_parameter():
            table.append([name, cell("derivatives", name, derivative), cell("elasticities", name, elasticity)])
        yield "derivatives", table

    def _records(self) -> list[dict[str, object]]:
        if not self._has("derivatives"):
            return super()._records()
        of_gradient = ("parameter", "derivative", "elasticities")
        shared = {key: value for key, value in self._record().items() if not key.startswith(of_gradient)}
        return [
            {"parameter": name, "derivative": derivative, "elasticity": elasticity} | shared
            for name, derivative, elasticity in self._by_parameter()
        ]
