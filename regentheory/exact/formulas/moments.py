"""The moments of a cycle, which are all that the algebra of a formula knows about a model.

The algebra works with Z = Y − rτ in place of Y, and with W = U − r_U τ in place of U, where r and r_U are the long-run
means. Both have the mean 0, so their moments keep their digits whatever constant is added to a reward.
"""

from collections.abc import Callable, Sequence

from regentheory.chains.numbers import Number
from regentheory.exact.formulas.fields import Field
from regentheory.exact.formulas.polynomials import Budget, Monomial, Powers
from regentheory.exact.formulas.tree import Node, TooLarge

# The powers that stand for 1, Z, τ and W.
NO_POWERS: Powers = (0, 0, 0)
Z: Powers = (1, 0, 0)
TAU: Powers = (0, 1, 0)
W: Powers = (0, 0, 1)
# The highest order a + b + c of a moment.
HIGHEST_ORDER = 32


class CycleMoments:
    """`moments[a, b, c]` is E[Z^a τ^b W^c], as a number of the `field`. Each is computed when it is first needed.

    `rates` holds r and r_U. If the moments are not `centred`, the rates are 0, and Z and W are Y and U themselves.
    """

    def __init__(
        self, field: Field, rates: Sequence[Number], compute: Callable[[Powers], Number], centred: bool = True
    ) -> None:
        self.field = field
        self.rates = rates
        self._compute = compute
        self._known = {NO_POWERS: field.number(1)}
        if centred:
            self._known |= dict.fromkeys((Z, W), field.number(0))

    def __getitem__(self, powers: Powers) -> Number:
        if powers not in self._known:
            if sum(powers) > HIGHEST_ORDER:
                raise TooLarge(f"it needs a cycle's moments of order {sum(powers)}, and the most is {HIGHEST_ORDER}")
            self._known[powers] = self._compute(powers)
        return self._known[powers]

    def budget(self) -> Budget:
        """Return the budget for one computation with these moments."""
        return Budget()

    def in_centred_values(self, node: Node, variable: Callable[[Powers], object]) -> list[tuple[Monomial, Number]]:
        """Write the Y, τ or U of a node as terms in Z, τ and W, which `variable` turns into variables."""
        one = self.field.number(1)
        if node.operation == "tau":
            return [((variable(TAU),), one)]
        centred, rate = (Z, self.rates[0]) if node.operation == "Y" else (W, self.rates[1])
        return [((variable(centred),), one), ((variable(TAU),), rate)]
