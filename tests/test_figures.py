"""Every plot draws on the user's axes, and shows what it claims to show."""

import inspect

import numpy as np
import pytest
from matplotlib.figure import Figure

import paper_tables
import regenmc as mc
import regentheory as rt
from regentheory.output.results import Result

QUEUE = rt.models.queue(arrival=2, service=3, servers=1, capacity=4)
MACHINE = rt.ctmc({"up": {"slow": 1, "down": 0.1}, "slow": {"up": 2, "down": 0.5}, "down": {"up": 4}})
RARELY_DOWN = rt.ctmc({"up": {"down": 1e-6}, "down": {"up": 2}})
# A walk whose states are found in a shuffled order.
SHUFFLED = rt.dtmc({k: {min(k + 2, 29): 0.3, max(k - 1, 0): 0.7} for k in (7 * j % 30 for j in range(30))})
TANDEM = rt.ctmc({(0, 0): {(1, 0): 1}, (1, 0): {(0, 1): 2}, (0, 1): {(0, 0): 3, (1, 1): 1}, (1, 1): {(1, 0): 3}})
RUNS = {"replications": 40, "rng": 1}

PLOTTED = {
    "horizon": lambda: rt.horizon(QUEUE, time=[1, 2], target=3),
    "bias in cycles": lambda: rt.bias(QUEUE, cycles=3),
    "bias in time": lambda: rt.bias(QUEUE, time=3),
    "bias of a formula": lambda: rt.bias(QUEUE, estimator="tin"),
    "graph": lambda: rt.inspect(MACHINE),
    "pattern": lambda: rt.inspect(SHUFFLED),
    "states": lambda: rt.rank_states(QUEUE),
    "pairs": lambda: rt.rank_states(QUEUE, size=2),
    "budget": lambda: rt.rank_for_budget(QUEUE, budget=30, using=[0, 1]),
    "steps": lambda: rt.rank_steps(QUEUE, steps=2),
    "sweep": lambda: rt.sweep(rt.joint_clt, "queue", "arrival=1,2"),
    "run": lambda: mc.simulate(QUEUE, cycles=100, rng=1),
    "quantile": lambda: mc.simulate(QUEUE, quantile=0.5, cycles=100, rng=1),
    "batch means": lambda: mc.simulate(QUEUE, method="batch-means", transitions=2000, rng=1),
    "replications": lambda: mc.trace(np.random.default_rng(1).random((5, 30)), runs="rows", method="replications"),
    "path": lambda: mc.sample_path(QUEUE, cycles=3, rng=1),
    "pilot": lambda: mc.rank_by_pilot(rt.models.queue(1, 2, 1, "inf"), transitions=5000, rng=1),
    "check": lambda: mc.check("standard", QUEUE, cycles=5, **RUNS),
    "bias order": lambda: mc.bias_order("standard", QUEUE, cycles=[2, 4], **RUNS),
    "comparison": lambda: mc.compare(["standard", "permuted"], QUEUE, cycles=5, **RUNS),
    "joint": lambda: mc.check_joint_clt(QUEUE, cycles=50, **RUNS),
}


def descendants(kind):
    return {kind}.union(*map(descendants, kind.__subclasses__()))


def test_every_plot_takes_a_path_and_axes():
    kinds = [kind for kind in (*descendants(Result), mc.Path) if hasattr(kind, "plot")]
    assert paper_tables.Tables in kinds
    for kind in kinds:
        assert {"path", "ax"} <= set(inspect.signature(kind.plot).parameters), kind


@pytest.mark.parametrize("name", PLOTTED)
def test_a_plot_draws_on_the_given_axes_and_nowhere_else(name):
    figure = Figure()
    mine, other = figure.subplots(2)
    assert PLOTTED[name]().plot(ax=mine) is figure
    assert mine.has_data()
    assert not other.has_data()
    assert (figure.get_suptitle(), figure.legends) == ("", [])


def test_a_rare_downtime_is_never_drawn_below_zero_or_against_an_offset():
    figure = rt.horizon(RARELY_DOWN, {"down": 1}, start="up", time=[100, 1000, 8760]).plot()
    figure.draw_without_rendering()
    assert len(figure.axes) == 3
    for axes in figure.axes:
        assert axes.dataLim.y0 >= 0
        assert "+" not in axes.yaxis.get_offset_text().get_text()


def test_the_spread_of_an_average_is_its_standard_deviation():
    result = rt.horizon(QUEUE, time=4, only="variance")
    (axes,) = result.plot().axes
    assert axes.lines[1].get_xydata().tolist() == [[4, pytest.approx(result.variance**0.5 / 4)]]


def test_states_that_are_numbers_are_drawn_in_order():
    assert list(SHUFFLED.states) != sorted(SHUFFLED.states)
    targets, origins = rt.inspect(SHUFFLED).plot().axes[0].collections[0].get_offsets().T
    assert set((targets - origins).tolist()) == {-1, 0, 1, 2}

    pairs = rt.rank_states(SHUFFLED, size=2)
    grid = pairs.plot().axes[0].images[0].get_array()
    assert all(grid[row.states] == pytest.approx(row.variance) for row in pairs.ranking)


@pytest.mark.parametrize(("model", "state"), [(QUEUE, 1), (MACHINE, "slow"), (TANDEM, (0, 1))])
@pytest.mark.parametrize("length", [{"cycles": 5}, {"time": 20}])
def test_a_path_marks_each_visit_to_its_return_state(model, state, length):
    path = mc.sample_path(model, 1, state=state, rng=1, **length)
    frame = path.to_frame()
    visits = [time for time, label in zip(frame["time"], frame["state"], strict=True) if label == state]
    if "cycles" in length:
        visits.append(path.times.sum())
    assert path.plot().axes[0].lines[-1].get_xdata() == pytest.approx(visits)
    assert frame.groupby("cycle")["duration"].sum().tolist() == pytest.approx(path.cycle_lengths)


def test_a_long_path_is_cut_with_a_notice():
    path = mc.sample_path(QUEUE, cycles=2000, rng=1)
    with pytest.warns(rt.Notice, match="first 1,000 of"):
        steps = path.plot().axes[0].lines[0]
    assert steps.get_ydata().tolist() == path.states[:1001].tolist()


def test_a_sweep_names_its_panels_and_leaves_out_a_constant():
    swept = rt.sweep(lambda queue: rt.hitting(queue, target=5), "queue", "arrival=5,10")
    panels = [(axes.get_ylabel(), axes.get_title()) for axes in swept.plot().axes]
    assert panels == [("eta", "mean time to the target"), ("variance", "")]
