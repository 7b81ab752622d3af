"""The sums that are kept for each kind of excursion.

An excursion has a few *components*, such as its reward Y and its length τ. Its *monomials* are 1, the components,
and the products of two of the first `paired` components: 1, Y, τ, Y², Yτ, τ². A run keeps the sum of every product of
two monomials. Any estimator that is linear in the monomials therefore has a sample variance as well.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

from regentheory.numerics.compiler.products import (
    Monomial,
    as_sizes,
    factors_of,
    layout_of_sums,
    monomials_of,
    pairs_of,
    record_width,
)
from regentheory.numerics.compiler.vectors import Size

__all__ = ["Monomial", "Monomials"]


@dataclass(frozen=True)
class Monomials:
    """The monomials of `components` components, of which the first `paired` are also multiplied in pairs.

    `corrected` is for holding times that are replaced by their means. An excursion then also carries the covariance
    of each pair of components, given its jumps. A product plus that covariance is the product's conditional mean.

    `separate` is for several outputs, whose components are their rewards and then the time. Each reward is then paired
    only with itself and the time, and the only sum that joins two rewards is that of their product.
    """

    components: int
    paired: int = 0
    corrected: bool = False
    separate: bool = False

    @property
    def products(self) -> list[Monomial]:
        """The products of two components."""
        return pairs_of(self.paired, self.separate)

    @property
    def terms(self) -> list[Monomial]:
        """Every monomial, beginning with the constant."""
        return monomials_of(self.components, self.paired, self.separate)

    @property
    def width(self) -> int:
        """The number of floats that describe one excursion."""
        return record_width(self.components, self.paired, self.corrected)

    @property
    def layout(self) -> list[tuple[Monomial, Monomial]]:
        """The two monomials whose product is summed in each entry of a row of sums."""
        return layout_of_sums(self.components, self.paired, self.corrected, self.separate)

    @property
    def sums(self) -> int:
        """The number of floats in a row of sums."""
        return len(self.layout)

    @property
    def sizes(self) -> tuple[Size, ...]:
        """These monomials in the form that the kernels pass to `add_products`."""
        return as_sizes(self.components, self.paired, self.corrected, self.separate)

    def entry(self, first: Monomial, second: Monomial = ()) -> int:
        """Return the position, in a row of sums, of the sum of one monomial times another."""
        return _entries(self.components, self.paired, self.corrected, self.separate)[first, second]


@cache
def _entries(components: int, paired: int, corrected: bool, separate: bool) -> dict[tuple[Monomial, Monomial], int]:
    """Map each ordered pair of monomials to an entry of the row of sums that holds their product, if one does."""
    layout = layout_of_sums(components, paired, corrected, separate)
    entry_of = {factors_of(first, second, corrected): entry for entry, (first, second) in enumerate(layout)}
    all_pairs = product(monomials_of(components, paired, separate), repeat=2)
    factors_of_pair = {(first, second): factors_of(first, second, corrected) for first, second in all_pairs}
    return {pair: entry_of[factors] for pair, factors in factors_of_pair.items() if factors in entry_of}
