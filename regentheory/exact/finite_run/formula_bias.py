"""Turn a request about an estimator's formula into a `Question`, and its answers into the fields of a result."""

from collections.abc import Sequence
from typing import NamedTuple

from regentheory.chains.numbers import Number, given_number, is_expression
from regentheory.errors import InputError, listing, one_of, option
from regentheory.exact.finite_run.cycle_errors import KEYS
from regentheory.exact.finite_run.formula_errors import FormulaErrors
from regentheory.exact.finite_run.formula_terms import (
    BIAS_TERMS,
    ERROR_TERMS,
    IRREGULAR_BIAS,
    IRREGULAR_ERROR,
    OFFSET,
    Question,
    at_length,
)
from regentheory.exact.formulas.limits import has_integrals, is_defined, is_polynomial
from regentheory.exact.formulas.parsing import NAMED_FORMULAS, parse_formula
from regentheory.numerics.arithmetic.precision import Values
from regentheory.typing import NumberLike

#: Each quantity that a formula can be held against is the limit of one of these.
TARGETS = {
    "mean": "ratio",
    "low-bias-mean": "ratio",
    "sigma2": "sum((Y - ratio*tau)**2)/sum(tau)",
    "second-moment": "mean(Y**2)",
    "mixed-moment": "mean(Y*U)",
}


def question_about(
    estimator: object, quantity: str | None, value: NumberLike | None, lengths: Sequence[int]
) -> Question:
    """Check a request. The lengths at which the formula is undefined are left out of the question."""
    formula = parse_formula(estimator)
    if quantity is not None and value is not None:
        raise InputError(f"Say what the formula estimates by {option('quantity')} or by {option('value')}, not both.")
    if quantity is not None:
        one_of(option("quantity"), quantity, TARGETS)
    target = None if quantity is None else parse_formula(TARGETS[quantity])
    true_value = None if value is None else given_number(value, option("value"), ", or the `limit` of another formula")
    long_enough = tuple(cycles for cycles in dict.fromkeys(lengths) if is_defined(formula, cycles))
    return Question(formula, target, true_value, long_enough)


class Answer(NamedTuple):
    """The fields of a result that all its rows share, those of each row, and the notes."""

    shared: Values
    rows: list[Values]
    notes: list[str]
    has_exact_mean: bool
    has_exact_variance: bool


def answer_of(question: Question, errors: FormulaErrors, lengths: Sequence[int]) -> Answer:
    """Arrange the answers as a result shows them, with a row for each of the `lengths`."""
    values = errors.values
    shared = {name: values[name] for name in ("limit", "exact", "arithmetic", "digits")}
    for name, terms, irregular in (("bias", BIAS_TERMS, IRREGULAR_BIAS), ("error", ERROR_TERMS, IRREGULAR_ERROR)):
        shared[f"{name}_terms"] = tuple(values[term] for term in terms) if values[irregular] == 0 else None
    shared["unbiased"] = errors.unbiased
    if "bias_function" in values:
        shared["bias_function"] = values["bias_function"]
    rows = [_row(question, errors, cycles) for cycles in lengths]
    notes = [*_notes_on_terms(question, errors), *_notes_on_rows(question, errors, rows)]
    return Answer(shared, rows, notes, bool(errors.exact_mean), errors.exact_variance == set(question.lengths))


def _row(question: Question, errors: FormulaErrors, cycles: int) -> Values:
    row: Values = {"cycles": cycles, "exact": errors.values["exact"], **dict.fromkeys(KEYS), "basis": None}
    row["is_variance_exact"] = cycles in errors.exact_variance
    is_exact = cycles in errors.exact_mean
    if cycles not in question.lengths or not (is_exact or errors.values[IRREGULAR_BIAS] == 0):
        return row
    row |= {key: errors.values[at_length(key, cycles)] for key in KEYS}
    row["basis"] = "exact" if is_exact else "expansion"
    if cycles not in errors.exact_variance and (errors.values[IRREGULAR_ERROR] != 0 or _is_negative(row["variance"])):
        row["variance"] = None
        row["mean_squared_error"] = None
    return row


def _is_negative(value: Number) -> bool:
    return bool(value.is_negative if is_expression(value) else value < 0)


def _notes_on_terms(question: Question, errors: FormulaErrors) -> list[str]:
    values = errors.values
    notes = []
    if values[OFFSET] != 0:
        notes.append("The estimator's limit differs from the exact value, so its bias does not fade as the run grows.")
    for name, irregular in (("bias", IRREGULAR_BIAS), ("mean squared error", IRREGULAR_ERROR)):
        if values[irregular] != 0:
            notes.append(f"The {name} has a term that is not a whole power of 1/m, so its two terms are not given.")
    if question.bias_function is None and is_polynomial(question.formula):
        notes.append("This polynomial has too many terms for its exact moments, so only its expansion is given.")
    elif question.bias_function is not None and errors.unbiased is None:
        notes.append("Rounded numbers show no bias, but a proof needs fractions, which this model does not allow.")
    if question.formula.text not in NAMED_FORMULAS and not has_integrals(question.formula):
        notes.append(
            "The terms describe the estimator near its limit. If a run can make a divisor, or the argument of a root "
            "or a logarithm, 0 or negative, then the true moments may not exist."
        )
    return notes + errors.notes


def _notes_on_rows(question: Question, errors: FormulaErrors, rows: list[Values]) -> list[str]:
    short_run = "because it divides by the length of the run, which can be very short"
    lengths_by_note: dict[str, list[int]] = {}
    for row in rows:
        cycles = row["cycles"]
        has_exact_variance = cycles in errors.exact_variance
        if cycles not in question.lengths:
            note = "the formula is undefined, because it divides by 0 or leaves out every cycle"
        elif row["basis"] is None:
            continue
        elif row["expectation"] is None:
            note = f"the estimate has no mean, and no variance, {short_run}"
        elif row["variance"] is None and has_exact_variance:
            note = f"the estimate has no finite variance, {short_run}"
        elif row["variance"] is None:
            note = "the expansion gives no usable variance"
        elif row["basis"] == "exact" and not has_exact_variance:
            note = "the expectation is exact, but the variance and the mean squared error come from the expansion"
        else:
            continue
        lengths_by_note.setdefault(note, []).append(cycles)
    return [f"At m = {listing(lengths)}, {note}." for note, lengths in lengths_by_note.items()]
