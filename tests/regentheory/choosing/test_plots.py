"""Plots of rankings put each state where a reader expects it."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import regentheory as rt

MATRIX = [[0, 1, 2, 0], [3, 0, 1, 1], [0, 1, 0, 2], [1, 4, 0, 0]]
SHUFFLED = rt.ctmc(MATRIX, states=[7, 1, 30, 2])


def test_states_that_are_numbers_are_drawn_at_their_values():
    result = rt.rank_states(SHUFFLED)
    x, y = result.plot().axes[0].lines[0].get_data()
    assert list(zip(x, y, strict=True)) == sorted((row.states[0], row.variance) for row in result.ranking)


def test_a_heat_map_of_pairs_is_sorted():
    result = rt.rank_states(SHUFFLED, size=2)
    axes = result.plot().axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "2", "7", "30"]
    assert axes.images[0].get_array()[0, 3] == rt.rank_states(SHUFFLED, using=[1, 30]).best.variance


def test_two_dimensional_states_are_drawn_on_their_grid():
    result = rt.rank_states(rt.models.parallel_queues(2, 3, 1), "x[0] + 3*x[1]")
    grid = result.plot().axes[0].images[0].get_array()
    assert np.unravel_index(grid.argmin(), grid.shape)[::-1] == result.best.states[0]


def test_a_plot_goes_on_the_users_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert rt.rank_states(SHUFFLED, by="coverage").plot(ax=right) is figure
    assert (len(left.lines), right.get_xlabel()) == (0, "return state")
    with pytest.raises(rt.InputError, match="ax="):
        rt.rank_states(SHUFFLED).plot(ax=figure)
