"""Which sums are kept for a kind of excursion.

An excursion has a few *components*, such as its reward Y and its length τ. Its *monomials* are 1, the
components, and the products of two of the first `paired` components: 1, Y, τ, Y², Yτ, τ². Every product of two
monomials is summed, so an estimator that is linear in the monomials has a sample variance too.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement, product

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from regentheory.numerics.compiler.vectors import Intrinsic, Size, built, repeated, sized

Monomial = tuple[int, ...]  # the components that are multiplied, in order
GROUP = 4  # floats to a vector instruction


@dataclass(frozen=True)
class Monomials:
    """If `corrected`, holding times are replaced by their means, and an excursion also carries each pair's
    covariance given the jumps. Adding it makes a product its own conditional expectation."""

    components: int
    paired: int = 0
    corrected: bool = False

    @cached_property
    def products(self) -> list[Monomial]:
        """The pairs of components."""
        return list(combinations_with_replacement(range(self.paired), 2))

    @cached_property
    def terms(self) -> list[Monomial]:
        """Every monomial."""
        return [(), *((component,) for component in range(self.components)), *self.products]

    @cached_property
    def layout(self) -> list[tuple[Monomial, Monomial]]:
        """The two monomials of each sum in a row. Every GROUP of them has its second monomial in common."""
        return _layout(self)

    def factors(self, *terms: Monomial) -> tuple[Monomial, ...]:
        """One name for equal products: y·yτ is y²·τ, unless the products are corrected."""
        parts = ([monomial] if self.corrected and monomial else [(a,) for a in monomial] for monomial in terms)
        return tuple(sorted(factor for part in parts for factor in part))

    def entry(self, first: Monomial, second: Monomial = ()) -> int:
        """The position of the sum of one monomial times another."""
        return self._entries[first, second]

    @cached_property
    def _entries(self) -> dict[tuple[Monomial, ...], int]:
        return _positions(self)

    @property
    def width(self) -> int:
        """The floats that describe one excursion."""
        used = self.components + (len(self.products) if self.corrected else 0)
        return used + used % 2

    @property
    def sums(self) -> int:
        """The floats in a row of sums."""
        return len(self.layout)

    @cached_property
    def sizes(self) -> tuple[Size, ...]:
        """These monomials as a type, for `add_products`."""
        return sized(self.components + 1), sized(self.paired + 1), sized(self.corrected + 1)


@cache
def _layout(monomials: Monomials) -> list[tuple[Monomial, Monomial]]:
    """Cover every product greedily by a group of monomials times one more, which needs no shuffling."""
    ordered = [*monomials.products, *monomials.terms[: monomials.components + 1], *[()] * (GROUP - 1)]
    groups = [ordered[start : start + GROUP] for start in range(0, len(monomials.terms), GROUP)]
    choices = [[(first, second) for first in group] for group, second in product(groups, monomials.terms)]
    covers = [{monomials.factors(*pair) for pair in choice} for choice in choices]
    missing = set().union(*covers)
    layout = []
    while missing:
        best = max(range(len(choices)), key=lambda k: len(covers[k] & missing))
        layout += choices[best]
        missing -= covers[best]
    return layout


@cache
def _positions(monomials: Monomials) -> dict[tuple[Monomial, ...], int]:
    by_factors = {monomials.factors(*pair): position for position, pair in enumerate(monomials.layout)}
    return {pair: by_factors[monomials.factors(*pair)] for pair in product(monomials.terms, repeat=2)}


@intrinsic
def add_products(
    _: Context,
    sums: types.Array,
    row: types.Integer,
    records: types.Array,
    first: types.Integer,
    count: types.Integer,
    sizes: types.BaseTuple,
) -> Intrinsic:
    """Add to `sums[row]` the products of the monomials of `count` excursions, from `first` on."""
    components, paired, corrected = (len(size) - 1 for size in sizes)
    monomials = Monomials(components, paired, bool(corrected))
    whole = ir.IntType(64)
    group = ir.VectorType(ir.DoubleType(), GROUP)

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: list[ir.Value]) -> None:
        out, source = (context.make_array(signature.args[k])(context, builder, given[k]).data for k in (0, 2))
        out = builder.bitcast(builder.gep(out, [builder.mul(given[1], whole(monomials.sums))]), group.as_pointer())
        pointers = [builder.gep(out, [whole(k)]) for k in range(monomials.sums // GROUP)]
        totals = [cgutils.alloca_once_value(builder, builder.load(pointer, align=8)) for pointer in pointers]
        with cgutils.for_range(builder, given[4]) as loop:
            start = builder.gep(source, [builder.mul(builder.add(given[3], loop.index), whole(monomials.width))])
            values = [
                repeated(builder, builder.load(builder.gep(start, [whole(k)])), GROUP) for k in range(monomials.width)
            ]
            for total, term in zip(totals, _terms(builder, monomials, values), strict=True):
                builder.store(builder.fadd(builder.load(total), term), total)
        for total, pointer in zip(totals, pointers, strict=True):
            builder.store(builder.load(total), pointer, align=8)

    return types.void(sums, types.int64, records, types.int64, types.int64, sizes), emit


def _terms(builder: ir.IRBuilder, monomials: Monomials, values: list[ir.Value]) -> list[ir.Value]:
    """The layout's products, group by group. Each of the record's `values` fills a vector."""
    monomial: dict[Monomial, ir.Value] = {(): ir.Constant(values[0].type, [1.0] * GROUP)}
    monomial |= {(component,): values[component] for component in range(monomials.components)}
    for position, (a, b) in enumerate(monomials.products, monomials.components):
        plain = builder.fmul(values[a], values[b])
        monomial[a, b] = builder.fadd(plain, values[position]) if monomials.corrected else plain
    groups = (monomials.layout[start : start + GROUP] for start in range(0, monomials.sums, GROUP))
    return [
        builder.fmul(built(builder, [monomial[first] for first, _ in pairs]), monomial[pairs[0][1]]) for pairs in groups
    ]
