"""Add the products of a record's monomials to a row of sums, in vector instructions.

A *record* is a row of floats that begins with some *components*, such as a cycle's reward Y and its length τ. Its
*monomials* are 1, each component, and each product of two of the first `paired` components: 1, Y, τ, Y², Yτ, τ².
A row of sums has an entry for every product of two monomials.

If the monomials are `corrected`, the record goes on with one correction for each product of two components, and that
monomial is the product plus its correction.

If the components are `separate`, they are several rewards and then the time. Each reward has the sums that it would
have if it were alone with the time, and two different rewards have only the sum of their product.

The products depend on the numbers of components, and a loop over a table of them would take longer than the steps
of a short cycle. So the instructions for each case are generated here, with no loop over the products.
"""

from functools import cache
from itertools import combinations_with_replacement, product

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from regentheory.numerics.compiler.vectors import (
    DOUBLE,
    ENTRY_BYTES,
    INT32,
    INT64,
    Intrinsic,
    Size,
    emit_broadcast,
    emit_data_pointer,
    sized,
)

# A monomial is the sorted positions of the components that it multiplies. The constant 1 is the empty tuple.
Monomial = tuple[int, ...]
# The number of floats that one vector instruction handles.
VECTOR_WIDTH = 4


def pairs_of(paired: int, separate: bool = False) -> list[Monomial]:
    """List the products of two of the first `paired` components, in the order of their corrections in a record."""
    pairs = combinations_with_replacement(range(paired), 2)
    time = paired - 1
    return [(a, b) for a, b in pairs if not separate or b in (a, time)]


def monomials_of(components: int, paired: int, separate: bool = False) -> list[Monomial]:
    """List every monomial: the constant, the components, and then the products of two components."""
    linear = [(component,) for component in range(components)]
    return [(), *linear, *pairs_of(paired, separate)]


def record_width(components: int, paired: int, corrected: bool) -> int:
    """Return the number of floats in a record. It is rounded up to an even number, which loads faster."""
    used = components + (len(pairs_of(paired)) if corrected else 0)
    return used + used % 2


def factors_of(first: Monomial, second: Monomial, corrected: bool) -> tuple[Monomial, ...]:
    """Return a key that is the same for equal products of two monomials.

    For example, Y·Yτ equals Y²·τ. That is not so for corrected monomials, which cannot be split into components.
    """
    if corrected:
        return tuple(sorted(monomial for monomial in (first, second) if monomial))
    return tuple((component,) for component in sorted(first + second))


@cache
def layout_of_sums(
    components: int, paired: int, corrected: bool, separate: bool = False
) -> list[tuple[Monomial, Monomial]]:
    """Return the two monomials whose product is summed in each entry of a row of sums.

    The row is a series of vectors. Each vector is VECTOR_WIDTH neighbouring monomials times one further monomial,
    which takes one multiplication. The vectors are chosen greedily until they cover every product, so a few
    products are summed more than once.
    """
    if separate:
        return _layout_of_separate(components)
    monomials = monomials_of(components, paired)
    constant_and_linear = monomials[: components + 1]
    padding: list[Monomial] = [()] * (VECTOR_WIDTH - 1)
    ordered = pairs_of(paired) + constant_and_linear + padding
    neighbours = [ordered[start : start + VECTOR_WIDTH] for start in range(0, len(monomials), VECTOR_WIDTH)]

    candidates = [[(first, second) for first in firsts] for firsts, second in product(neighbours, monomials)]
    covered_by = [{factors_of(first, second, corrected) for first, second in vector} for vector in candidates]

    missing = set().union(*covered_by)
    layout = []
    while missing:
        best = max(range(len(candidates)), key=lambda k: len(covered_by[k] & missing))
        layout += candidates[best]
        missing -= covered_by[best]
    return layout


def _layout_of_separate(components: int) -> list[tuple[Monomial, Monomial]]:
    """Return the layout for separate components. Here each vector holds the same product for neighbouring rewards."""
    time = components - 1
    layout: list[tuple[Monomial, Monomial]] = [((), ())] * VECTOR_WIDTH
    for start in range(0, components, VECTOR_WIDTH):
        # The time takes part like a reward, which gives its own powers. It also fills up the last vector.
        neighbours = [min(component, time) for component in range(start, start + VECTOR_WIDTH)]
        for degree in range(1, 5):
            for power in range(1, degree + 1):
                for component in neighbours:
                    factors = (component,) * power + (time,) * (degree - power)
                    layout.append((factors[:2], factors[2:]))
        for later_reward in range(start + 1, time):
            layout += [((component,), (later_reward,)) for component in neighbours]
    return layout


def as_sizes(components: int, paired: int, corrected: bool, separate: bool = False) -> tuple[Size, ...]:
    """Encode these numbers in a type, for `add_products`. Each is raised by 1, so that no tuple is empty."""
    return sized(components + 1), sized(paired + 1), sized(corrected + 1), sized(separate + 1)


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
    """Add to `sums[row]` the products of the monomials of `records[first : first + count]`.

    `sizes` comes from `as_sizes`. Both arrays must be contiguous, and either may be given flattened.
    """
    components = len(sizes[0]) - 1
    paired = len(sizes[1]) - 1
    corrected = len(sizes[2]) > 1
    separate = len(sizes[3]) > 1
    width = record_width(components, paired, corrected)
    layout = layout_of_sums(components, paired, corrected, separate)

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]) -> None:
        sums_value, row_value, records_value, first_value, count_value, _sizes = arguments
        sums_data = emit_data_pointer(context, builder, sums, sums_value)
        records_data = emit_data_pointer(context, builder, records, records_value)

        # Copy the row of sums into local variables, which LLVM keeps in registers.
        row_address = builder.gep(sums_data, [builder.mul(row_value, INT64(len(layout)))])
        row_as_vectors = builder.bitcast(row_address, ir.VectorType(DOUBLE, VECTOR_WIDTH).as_pointer())
        in_memory = [builder.gep(row_as_vectors, [INT64(k)]) for k in range(len(layout) // VECTOR_WIDTH)]
        totals = [cgutils.alloca_once_value(builder, builder.load(part, align=ENTRY_BYTES)) for part in in_memory]

        with cgutils.for_range(builder, count_value) as loop:
            offset = builder.mul(builder.add(first_value, loop.index), INT64(width))
            record = builder.gep(records_data, [offset])
            monomials = _emit_monomials(builder, record, components, 0 if separate else paired, corrected)
            for k, total in enumerate(totals):
                pairs = layout[k * VECTOR_WIDTH : (k + 1) * VECTOR_WIDTH]
                if separate:
                    products = _emit_by_factors(builder, monomials, [first + second for first, second in pairs])
                else:
                    firsts = _emit_blend(builder, [monomials[first] for first, _second in pairs])
                    common_second = monomials[pairs[0][1]]
                    products = builder.fmul(firsts, common_second)
                builder.store(builder.fadd(builder.load(total), products), total)

        for total, part in zip(totals, in_memory, strict=True):
            builder.store(builder.load(total), part, align=ENTRY_BYTES)

    return types.void(sums, types.int64, records, types.int64, types.int64, sizes), emit


def _emit_monomials(
    builder: ir.IRBuilder, record: ir.Value, components: int, paired: int, corrected: bool
) -> dict[Monomial, ir.Value]:
    """Emit each monomial of the record at this address, as a vector that repeats the monomial's value."""

    def entry(position: int) -> ir.Value:
        return emit_broadcast(builder, builder.load(builder.gep(record, [INT64(position)])), VECTOR_WIDTH)

    ones = ir.Constant(ir.VectorType(DOUBLE, VECTOR_WIDTH), [1.0] * VECTOR_WIDTH)
    monomials: dict[Monomial, ir.Value] = {(): ones}
    for component in range(components):
        monomials[(component,)] = entry(component)
    for position, (a, b) in enumerate(pairs_of(paired), start=components):
        plain = builder.fmul(monomials[(a,)], monomials[(b,)])
        monomials[a, b] = builder.fadd(plain, entry(position)) if corrected else plain
    return monomials


def _emit_by_factors(builder: ir.IRBuilder, monomials: dict[Monomial, ir.Value], products: list[Monomial]) -> ir.Value:
    """Emit the vector of these products of components, which all have the same number of factors.

    Many vectors begin with the same factors, and LLVM computes such a common part only once.
    """
    vector = monomials[()]
    for factors in zip(*products, strict=True):
        vector = builder.fmul(vector, _emit_blend(builder, [monomials[(component,)] for component in factors]))
    return vector


def _emit_blend(builder: ir.IRBuilder, vectors: list[ir.Value]) -> ir.Value:
    """Emit the vector whose entry k is entry k of `vectors[k]`."""
    width = len(vectors)
    blend = vectors[0]
    for k in range(1, width):
        # A shuffle numbers the entries of its second operand from `width` on.
        picks = list(range(width))
        picks[k] += width
        blend = builder.shuffle_vector(blend, vectors[k], ir.Constant(ir.VectorType(INT32, width), picks))
    return blend
