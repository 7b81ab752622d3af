import os
from contextlib import suppress
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import regentheory as rt
from regentheory.chains.expressions import Expression, formula
from regentheory.chains.numbers import parse_number
from regentheory.chains.sets import state_set
from regentheory.readers.any_reward import reward_arrays

CYCLE = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
NUMBERS, WORDS, VECTORS = (rt.dtmc(CYCLE, s) for s in ([3, 0, -2], ["up", "down", "in use"], [(0, 3), (1, 1), (2, 0)]))
seeded = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", "100")), derandomize=True, database=None, deadline=None
)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("-x**2 + 0.5", lambda x: -(x**2) + 0.5),
        ("x // 2 + x % 2", lambda x: x // 2 + x % 2),
        ("0 <= x < 3", lambda x: 0 <= x < 3),
        ("(x > 0) + (x > -1)", lambda x: (x > 0) + (x > -1)),
        ("6 / x if x else 7", lambda x: 6 / x if x else 7),
        ("x != 0 and 1 / x > 0 or not x", lambda x: (x != 0 and 1 / x > 0) or not x),
        ("x not in {3, 5}", lambda x: x not in {3, 5}),
        ("max(abs(x), 1) * floor(x / 2)", lambda x: max(abs(x), 1) * (x // 2)),
    ],
)
def test_expressions_agree_with_python(text, function, exact):
    assert Expression(text)({"x": np.array([3, 0, -2])}, 3, exact=exact).tolist() == [*map(function, [3, 0, -2])]


def test_floats_stand_for_their_decimals():
    assert Expression("3 * x")({"x": np.array([0.1])}, 1, exact=True).tolist() == [F(3, 10)]


@pytest.mark.parametrize(
    ("chain", "reward", "right"),
    [
        (NUMBERS, None, [3, 0, -2]),
        (NUMBERS, "0.1 * x", [F(3, 10), 0, F(-1, 5)]),
        (NUMBERS, "0,1/3,-4", [0, F(1, 3), -4]),
        (NUMBERS, "3", [3, 3, 3]),
        (NUMBERS, {0: 5}, [0, 5, 0]),
        (NUMBERS, lambda x: x > 0, [1, 0, 0]),
        (WORDS, "in use", [0, 0, 1]),
        (WORDS, "2 * (x != 'up')", [0, 2, 2]),
        (VECTORS, "sum(x) * x[-1]", [9, 2, 0]),
        (VECTORS, "x == (1, 1)", [0, 1, 0]),
    ],
)
def test_rewards(chain, reward, right):
    assert reward_arrays(chain, reward).rate.tolist() == right


@pytest.mark.parametrize("impulse", ["y - x", "next_x - x", lambda x, y: y - x, {(3, 0): -3, (0, -2): -2, (-2, 3): 5}])
def test_rewards_on_transitions(impulse):
    assert reward_arrays(NUMBERS, rt.Reward(transition=impulse)).impulse.tolist() == [-3, -2, 5]


@pytest.mark.parametrize(
    ("chain", "members", "right"),
    [
        (NUMBERS, "3,-2", [0, 2]),
        (NUMBERS, "{0}", [1]),
        (NUMBERS, 0, [1]),
        (NUMBERS, "x <= 0", [1, 2]),
        (NUMBERS, "x in {3, 0}", [0, 1]),
        (NUMBERS, "all", [0, 1, 2]),
        (WORDS, "up, in use", [0, 2]),
        (VECTORS, "(0,3),(2,0)", [0, 2]),
        (VECTORS, (1, 1), [1]),
        (VECTORS, lambda x: x[0] > 0, [1, 2]),
    ],
)
def test_sets(chain, members, right):
    assert np.flatnonzero(state_set(chain, members)).tolist() == right


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("x.real", "not allowed"),
        ("[x for x in (1, 2)]", "not allowed"),
        ("open('f')", "not a function"),
        ("x^2", r"Write \*\*"),
        ("x = 1", "x == 3"),
        ("z", "'z' is not known"),
        ("1 / x", "divides by zero"),
        ("sqrt(x)", "state -2"),
        ("1,2", "2 values for 3 states"),
        ("'a' * 10**9", "arithmetic on text"),
        ("9**9**9", "power is too large"),
        ("(9**9000)**9000", "power is too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("1e99999 * x", "out of range"),
        ("-" * 200 + "x", "deeper than 100"),
        ("x+" * 1000 + "x", "longer than 2000"),
    ],
)
def test_bad_rewards(text, message):
    with pytest.raises(rt.InputError, match=message):
        reward_arrays(NUMBERS, text)


def use_every_way(text):
    for chain in (NUMBERS, WORDS, VECTORS):
        with suppress(rt.InputError):
            assert len(reward_arrays(chain, rt.Reward(text, text)).rate) == 3
        with suppress(rt.InputError):
            assert state_set(chain, text).any()
        with suppress(rt.InputError):
            assert Expression(text)(chain.states.operands(False), 3, exact=False).shape == (3,)
    with suppress(rt.InputError):
        formula(text)


LEAVES = ["x", "x", "0", "1", "2", "0.5", "9999", "1e400", "'up'", "x[0]", "x[:0]", "x[::0]", "(1, 1)", "True", "None"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ["+", "-", "*", "/", "//", "%", "**", "<", "==", "and", "or", "in", ","]),
    *(f"{name}({{}})" for name in ["abs", "floor", "sqrt", "exp", "log", "sum", "min", "any", "-", "not "]),
    *["max({}, {})", "({} if {} else 1)", "({})[{}]"],
]


@seeded
@given(
    st.recursive(
        st.sampled_from(LEAVES), lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part), max_leaves=8
    )
)
def test_any_formula_gives_values_or_a_clear_error(text):
    use_every_way(text)


@seeded
@given(st.text("x01.e+-*/()[]{},:<= '\\\n\0λ²", max_size=12))
def test_any_text_gives_values_or_a_clear_error(text):
    use_every_way(text)


@seeded
@given(st.fractions(), st.decimals(allow_nan=False, allow_infinity=False, places=30))
def test_numbers_are_read_exactly(fraction, decimal):
    assert (parse_number(str(fraction)), parse_number(f"{decimal}%")) == (fraction, F(decimal) / 100)
