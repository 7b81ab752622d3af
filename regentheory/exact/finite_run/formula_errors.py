"""The limit, the bias and the mean squared error of an estimator that is written as a formula, with checked digits.

The expansion in 1/m comes first, with the exact moments of a polynomial. Then, for a polynomial over a power of Στ or
its jackknife, integrals replace the expansion at each number of cycles that was asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

from regentheory.chains.numbers import Number, is_expression
from regentheory.errors import InputError, silenced
from regentheory.exact.finite_run.cycle_errors import KEYS, REMEDY, check_cycles, integration_effort
from regentheory.exact.finite_run.formula_integrals import ShortRuns, integrated_means
from regentheory.exact.finite_run.formula_model import NUDGE, Cycles, ModelMoments, rational_field
from regentheory.exact.finite_run.formula_terms import (
    BIAS_TERMS,
    ERROR_TERMS,
    IRREGULAR_BIAS,
    OFFSET,
    Question,
    Terms,
    at_length,
    row_values,
)
from regentheory.exact.formulas.limits import has_integrals, is_polynomial
from regentheory.exact.formulas.power_sums import OtherFamily, Part, PowerSums
from regentheory.exact.formulas.series import Singular, refuse_zero
from regentheory.exact.formulas.tree import Node
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import MOST_RATIONAL_WORK, Problem
from regentheory.numerics.arithmetic.precision import (
    MOST_STATES_TO_PROVE_ZERO,
    Precision,
    Signed,
    Values,
    evaluate_to_precision,
)
from regentheory.numerics.solvers.system import Unsolved

# The work for an expansion, in the units of `Problem.effort`.
EFFORT = 2
# A divisor is taken for a rounding error if a recheck moves it by more than one part in this many.
LEAST_PIVOT_ACCURACY = 100


@dataclass
class FormulaErrors:
    """The answers to a `Question`, as users get them. `values` has them by the names in `formula_terms`."""

    values: Values
    #: The numbers of cycles at which the mean is exact, and those at which the variance is.
    exact_mean: set[int]
    exact_variance: set[int]
    unbiased: bool | None = None
    notes: list[str] = field(default_factory=list)


def general_errors(question: Question) -> FormulaErrors:
    """Answer a question for every regenerative process, in the moments of its cycles."""
    from regentheory.exact.formulas.symbols import GeneralMoments

    # An estimator that divides by the time is simplest in the moments of Z, and any other in those of Y.
    question = replace(question, centred=question.formula.root.uses("tau") and not is_polynomial(question.formula))
    symbols = GeneralMoments(question.centred)
    terms = Terms(question, symbols)
    values = {name: symbols.field.export(value) for name, value in terms.values.items()}
    errors = _errors(question, values | {"arithmetic": "symbolic", "digits": None}, terms)
    if question.bias_function is not None:
        errors.values["bias_function"] = _bias_function(question, errors.values)
    errors.unbiased = _verdict(question, errors)
    errors.notes.append(_notation(question))
    return errors


def _notation(question: Question) -> str:
    opening = "This holds for every regenerative process whose moments are finite."
    if not question.centred:
        return f"{opening} A symbol such as E_Y2_tau stands for the mean of Y**2*tau over a cycle."
    second = " In the same way, W = U - r_U*tau." if question.formula.root.uses("U") else ""
    return (
        f"{opening} A symbol such as E_Z2_tau stands for the mean of Z**2*tau over a cycle, where Z = Y - r*tau and r "
        f"is the long-run mean.{second}"
    )


def formula_errors(question: Question, cycles: Cycles, precision: Precision) -> FormulaErrors:
    """Answer a question for the cycles of one model."""
    problem = Problem(cycles.graph, cycles.earned, EFFORT, [] if question.value is None else [question.value])
    computation = _TermsComputation(question, cycles, problem, precision)
    try:
        values = evaluate_to_precision(computation, problem, precision, remedy=REMEDY)
    except InputError as error:
        raise (computation.refusal or error) from None
    assert computation.terms is not None
    errors = _errors(question, _with_zeros(values, computation.terms.values), computation.terms)

    if question.bias_function is not None:
        errors.values["bias_function"] = _bias_function(question, errors.values)
    elif question.lengths:
        _add_integrals(question, cycles, precision, errors)
    errors.unbiased = _verdict(question, errors)
    if errors.unbiased and precision.arithmetic == "float":
        errors.unbiased = _proof(question, cycles, problem)
    return errors


def _errors(question: Question, values: Values, terms: Terms) -> FormulaErrors:
    exact_mean = set() if question.bias_function is None else set(question.lengths)
    return FormulaErrors(values, exact_mean, set(terms.exact_variance))


def _with_zeros(values: Values, names: Values) -> Values:
    """Put back the values that were left out of the rounded runs because they are exactly 0."""
    return dict.fromkeys(names, Decimal(0) if values["arithmetic"] == "digits" else 0.0) | values


def _bias_function(question: Question, values: Values) -> Number:
    from regentheory.exact.formulas.symbols import joined_by_powers

    function = question.bias_function
    assert function is not None
    coefficients = [values[name] for name in function.names]
    return joined_by_powers(coefficients, function.denominator, values[OFFSET], values["digits"])


def _verdict(question: Question, errors: FormulaErrors) -> bool | None:
    """Return False if any part of the bias differs from 0, True if no part of a polynomial's does, and else None."""
    function = question.bias_function
    names = [OFFSET, *BIAS_TERMS, IRREGULAR_BIAS, *(at_length("bias", cycles) for cycles in errors.exact_mean)]
    if any(errors.values[name] not in (None, 0) for name in names + (function.names if function else [])):
        return False
    return None if function is None else True


def _proof(question: Question, cycles: Cycles, problem: Problem) -> bool | None:
    """Decide exactly whether a polynomial is unbiased, when rounded numbers show no bias. None means undecided."""
    question = replace(question, lengths=())
    try:
        if general_errors(question).unbiased:
            return True
        if problem.rational_work <= MOST_RATIONAL_WORK / 100:
            with silenced():
                return formula_errors(question, cycles, Precision("rational")).unbiased
    except InputError:  # The model has irrational numbers, or is too large for fractions.
        pass
    return None


class _TermsComputation:
    """Computes the `Terms` in any arithmetic, in the form that `evaluate_to_precision` takes.

    `terms` are those of the latest run. `refusal` says why a rounded run was abandoned for a more precise one.
    """

    def __init__(self, question: Question, cycles: Cycles, problem: Problem, precision: Precision) -> None:
        self._question = question
        self._cycles = cycles
        self._problem = problem
        self._is_symbolic = precision.arithmetic == "symbolic"
        self.terms: Terms | None = None
        self.refusal: Singular | None = None
        self._refusals = 0

    def __call__(self, numbers: Arithmetic) -> Values:
        if numbers.exact:
            self.refusal = None
            return self._exactly(numbers)
        try:
            return self._rounded(numbers)
        except Singular as refusal:
            # Rounding may have made a small mean look like 0. On a small chain, decimals and then fractions decide.
            self.refusal = refusal
            self._refusals += 1
            if len(self._cycles.graph) > MOST_STATES_TO_PROVE_ZERO or self._refusals > 3:
                raise
            raise Unsolved("the formula looks singular") from None

    def _exactly(self, numbers: Arithmetic) -> Values:
        has_irrationals = any(node.is_irrational for node in self._question.formula.root.descendants)
        value = self._question.value
        if not (self._is_symbolic or has_irrationals or is_expression(value)):
            self.terms = Terms(self._question, ModelMoments(self._cycles, numbers, rational_field(numbers)))
            return self.terms.values

        from regentheory.exact.formulas.symbols import Expressions

        expressions = Expressions(self._problem.symbols if self._is_symbolic else ())
        moments = ModelMoments(self._cycles, expressions.arithmetic if self._is_symbolic else numbers, expressions)
        self.terms = Terms(self._question, moments)
        exported = {name: expressions.export(value) for name, value in self.terms.values.items()}
        if self._is_symbolic:
            return exported
        return {name: numbers.number(value) if value.is_Rational else value for name, value in exported.items()}

    def _rounded(self, numbers: Arithmetic) -> Values:
        moments = ModelMoments(self._cycles, numbers, rational_field(numbers))
        terms = Terms(self._question, moments)
        if numbers.recheck:
            assert self.terms is not None
            _check_pivots(self.terms.pivots, terms.pivots)
            self.refusal = None
            return {name: moments.rounded(value) for name, value in terms.values.items()}

        # A value's sensitivity to the moments gives the scale of the terms that cancel in it.
        self.terms = terms
        try:
            nudged = Terms(self._question, moments.nudged()).values
        except InputError:
            return {name: moments.rounded(value) for name, value in terms.values.items()}
        nudge = moments.field.number(NUDGE)
        return {
            name: Signed(moments.rounded(value), moments.rounded(abs(value) + abs(nudged[name] - value) / nudge))
            for name, value in terms.values.items()
            if value != 0 or nudged[name] != 0  # Otherwise it is 0 whatever the moments are, and needs no check.
        }


def _check_pivots(pivots: list[tuple[Node, Number]], rechecked: list[tuple[Node, Number]]) -> None:
    """Refuse a divisor, or the argument of a root or a logarithm, that is only a rounding error."""
    others = dict(rechecked)
    for node, pivot in dict(pivots).items():
        if abs(others.get(node, pivot) - pivot) * LEAST_PIVOT_ACCURACY > abs(pivot):
            refuse_zero(node, zero="0 to within rounding")


class _Wanted(NamedTuple):
    """The parts whose means give an estimate's mean error and its mean square. Either is None if it does not exist.

    `constant` is added to the first. `has_square` is false for a jackknife, whose mean square has no integral.
    """

    mean: list[Part] | None
    constant: Number
    square: list[Part] | None
    has_square: bool


def _wanted(root: Node, sums: PowerSums, limit: Number, short: ShortRuns) -> _Wanted:
    parts = sums.parts_of_mean(root)
    # Subtracting the limit from each part lets it cancel before anything is rounded.
    errors = [part._replace(polynomial=sums.reduced(part.polynomial - sums.constant(limit))) for part in parts]
    constant = limit * (sum(part.weight for part in parts) - 1)
    if not all(short.has_mean(part.polynomial, part.cycles) for part in errors):
        return _Wanted(None, constant, None, has_square=True)
    first = errors[0]
    if len(errors) > 1:
        return _Wanted(errors, constant, None, has_square=False)
    square = first._replace(polynomial=sums.reduced(first.polynomial * first.polynomial))
    return _Wanted(errors, constant, [square] if short.has_mean(square.polynomial, first.cycles) else None, True)


def _add_integrals(question: Question, cycles: Cycles, precision: Precision, errors: FormulaErrors) -> None:
    """Replace the moments from the expansion by exact ones, if the formula has integrals and they can be computed."""
    if not has_integrals(question.formula):
        return
    if precision.arithmetic != "float":
        errors.notes.append("The exact moments at a number of cycles are integrals, which need floats or `digits=`.")
        return
    exact_variance: set[int] = set()
    compute = _integrals_computation(question, cycles, precision, exact_variance)
    problem = Problem(cycles.graph, cycles.earned, integration_effort(cycles.graph, "sigma2", precision.digits))
    try:
        check_cycles(cycles.graph)
        values = evaluate_to_precision(compute, problem, precision, remedy=REMEDY)
    except OtherFamily:  # The formula has this form only for some numbers of cycles.
        return
    except InputError as error:
        errors.notes.append(f"The exact moments at a number of cycles were not computed. {error}")
        return
    names = dict.fromkeys(at_length(key, length) for length in question.lengths for key in KEYS)
    errors.values |= _with_zeros(values, names) | {"digits": min(values["digits"], errors.values["digits"])}
    errors.exact_mean = set(question.lengths)
    errors.exact_variance = exact_variance


def _integrals_computation(
    question: Question, cycles: Cycles, precision: Precision, exact_variance: set[int]
) -> Callable[[Arithmetic], Values]:
    """Return the computation of the moments at each length. It adds to `exact_variance` those where that is exact."""
    short = ShortRuns(cycles)
    root = question.formula.root

    def compute(numbers: Arithmetic) -> Values:
        if numbers.exact:
            raise Unsolved("an integral is not a fraction")
        moments = ModelMoments(cycles, numbers, rational_field(numbers))
        terms = Terms(replace(question, lengths=()), moments)
        limit = terms.values["limit"]
        wanted = {length: _wanted(root, PowerSums(moments, length), limit, short) for length in question.lengths}
        lists = [parts for each in wanted.values() for parts in (each.mean, each.square) if parts is not None]
        means = iter(integrated_means(moments, short, lists, precision.digits))

        values: Values = {}
        for length, each in wanted.items():
            mean = None if each.mean is None else next(means) + each.constant
            square = None if each.square is None else next(means)
            if each.has_square:
                exact_variance.add(length)
            else:
                square = terms.by_expansion(ERROR_TERMS, length)
            row = row_values(length, limit, terms.values["exact"], mean, square)
            scales = _scales(moments, terms, length)
            for (name, value), scale in zip(row.items(), scales, strict=True):
                if value is None:
                    values[name] = None
                elif value != 0 or numbers.recheck:
                    values[name] = Signed(moments.rounded(value), scale)
        return values

    return compute


def _scales(moments: ModelMoments, terms: Terms, cycles: int) -> tuple[Number, ...]:
    """Return the size below which each of the `KEYS` may be reported as lost in rounding."""
    variance = abs(moments.rounded(terms.values[ERROR_TERMS[0]]))
    deviation = moments.numbers.over_root(variance, variance) if variance else variance
    return deviation, deviation / cycles**2, variance / cycles, variance / cycles
