"""The ways in a condition, the moves of a program and the inversion, each against something independent."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from regenmc.rare.inversion import Inversion
from regenmc.rare.ways import MOST_WAYS, ways_to_change
from regentheory.chains import floats, unlisted_term
from validation import rare_models as models

PROGRAM = """ctmc const int K = 3; formula load = a + b;
module m a:[0..4]; b:[0..4]; c:[0..4];
  [go] a<4 -> 1+a : (a'=a+1) + 0.5 : (b'=0); [go] a>2 -> 2 : (a'=0);
  [] b<4 & c<4 -> 3 : (b'=b+1); [] c<4 -> a : (c'=c+1);
endmodule
module n d:[0..1]; [go] c<4 -> 2 : (d'=1-d) + 1 : true; endmodule
label "safe" = load<K & (a<2 | c<1);
rewards "r" a>=K : 2; [go] b=4 : 1; endrewards"""
STATES = np.array(list(itertools.product(range(5), range(5), range(5), range(2))))


def ways_of(text, language=None):
    term = unlisted_term(text, STATES[0], True, language, is_set=False)
    return term, ways_to_change(term, STATES[:1])


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("x[0] + x[1] >= 6", 1),
        ("x[0] > 2 or not x[1] <= 3", 2),
        ("(x[0] >= 2 or x[1] >= 2) and (x[2] == 4 or x[3] != 0)", 4),
        ("max(x) >= 3", 4),
        ("2 <= min(x[0], x[1])", 1),
        ("any(x[:3] > 3)", 3),
        ("all(x < 3)", 4),
        ("x == (1, 2, 3, 1)", 1),
        ("x[0] in (3, 4)", 2),
        ("max(x[0] - 2, 0) + 5 * (x[1] > 3)", 2),
        ("x[1] / 2 if x[0] > 3 else 0", 1),
        ("floor(x[2] / 4)", 1),
        ("!safe", 2),
        ('!"safe" => false', 2),
        ("load >= K and c > 1", 1),
    ],
)
def test_some_way_is_complete_exactly_where_the_value_has_changed(text, count):
    term, ways = ways_of(
        text, None if "x[" in text or "(x" in text or "x =" in text else models.program(PROGRAM).language
    )
    is_nonzero = term.values(STATES) != 0
    complete = [np.all([each.closeness(STATES) == 0 for each in way], axis=0) for way in ways]
    assert len(ways) == count
    assert np.array_equal(np.any(complete, axis=0), is_nonzero != is_nonzero[0])


def test_closeness_counts_the_steps_that_are_left():
    _, [(first,), (second,)] = ways_of("x[0] + x[1] >= 6 or x[2] > 2")
    assert np.array_equal(first.closeness(STATES), np.minimum(STATES[:, 0] + STATES[:, 1] - 6, 0))
    assert np.array_equal(second.closeness(STATES), np.minimum(STATES[:, 2] - 3, 0))


def test_too_many_ways_are_merged_and_none_is_lost():
    chosen = STATES[1::5]
    _, ways = ways_of(" or ".join(f"x == {tuple(state)}" for state in (chosen + 1).tolist()))
    complete = [np.all([each.closeness(chosen + 1) == 0 for each in way], axis=0) for way in ways]
    assert len(chosen) > len(ways) == MOST_WAYS
    assert np.any(complete, axis=0).all()


def test_a_reward_structure_has_a_way_for_each_item():
    _, ways = ways_of("r", models.program(PROGRAM).language)
    assert {tuple(each.text for each in way) for way in ways} == {("a >= 3",), ("b = 4",), ("b = 4", "a > 2")}


@pytest.mark.parametrize("text", [PROGRAM, PROGRAM.replace("ctmc", "dtmc").split("module m")[0] + """
    module m a:[0..4]; b:[0..2]; [go] a<4 -> 0.3:(a'=a+1) + 0.7:(b'=0); [] b<2 -> (b'=b+1); endmodule
    module n c:[0..1]; [go] true -> 0.25:(c'=1-c) + 0.75:true; endmodule"""])  # fmt: skip
@pytest.mark.slow
def test_the_moves_of_a_program_are_those_of_its_listed_chain(text):
    chain = models.program(text, listed=True)
    states = chain.states.as_array()
    origins, successors, probabilities, _, rates = chain.language.moves(states.copy())
    found = np.zeros((len(chain), len(chain)))
    np.add.at(found, (origins, [chain.states.index(tuple(row)) for row in successors]), probabilities * rates[origins])
    expected = np.zeros_like(found)
    np.add.at(expected, (chain.origins, chain.indices), floats(chain.weights))

    assert (rates == 0).any()
    assert found[rates > 0] == pytest.approx(expected[rates > 0], rel=1e-12)
    assert np.array_equal(successors[rates[origins] == 0], states[rates == 0])


@pytest.mark.parametrize(("stages", "time"), [(1, 1e-9), (1, 3), (6, 0.01), (15, 1), (40, 40), (3, 1e12)])
def test_the_inversion_gives_the_gamma_distribution(stages, time):
    inversion = Inversion.of(time, is_discrete=False)
    transform = (1 + inversion.nodes) ** -stages
    exact = stats.gamma.cdf(time, stages)
    bound = (inversion.aliasing @ transform).real + abs((inversion.truncation @ transform).real)
    assert abs((inversion.probability @ transform).real - exact) < bound + 1e-8 * exact < 1e-3 * exact


@pytest.mark.parametrize("time", [3, 4, 50, 128, 129, 10**6])
def test_the_inversion_gives_the_negative_binomial_distribution(time):
    inversion = Inversion.of(time, is_discrete=True)
    p = min(0.1, 2 / time)
    transform = (p / (np.expm1(inversion.nodes) + p)) ** 3
    exact = stats.nbinom.cdf(time - 3, 3, p)
    assert math.isclose((inversion.probability @ transform).real, exact, rel_tol=1e-5)
