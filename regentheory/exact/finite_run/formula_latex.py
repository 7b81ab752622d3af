"""Write the expansion of a formula's bias and error as LaTeX equations, for a paper."""

from regentheory.numerics.arithmetic.precision import Values
from regentheory.output.formula_text import latex_value

_BIAS_SERIES = r"\mathrm{E}\,\hat\theta_m &= \theta_\infty + \frac{b_1}{m} + \frac{b_2}{m^2} + o(m^{-2})"
_ERROR_SERIES = r"\mathrm{E}\,(\hat\theta_m - \theta_\infty)^2 &= \frac{e_1}{m} + \frac{e_2}{m^2} + o(m^{-2})"


def expansion_latex(values: Values, digits: int | None) -> str:
    """Return an `align*` environment. In it θ̂ is the estimator, θ∞ its limit, and θ what it should estimate."""

    def equation(symbol: str, value: object) -> str:
        return f"{symbol} &= {latex_value(value, digits or 10)}"

    lines = [equation(r"\theta", values["exact"]), equation(r"\theta_\infty", values["limit"])]
    if values["bias_function"] is not None:
        lines.append(equation(r"\mathrm{E}\,\hat\theta_m - \theta", values["bias_function"]))
    for series, letter, terms in (
        (_BIAS_SERIES, "b", values["bias_terms"]),
        (_ERROR_SERIES, "e", values["error_terms"]),
    ):
        if terms is not None:
            lines += [series, equation(f"{letter}_1", terms[0]), equation(f"{letter}_2", terms[1])]
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"
