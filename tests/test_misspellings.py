"""A slip of the pen must not change an answer in silence."""

import pytest

import regenmc as mc
import regentheory as rt

MOVES = {"ok": {"worn": 1}, "worn": {"ok": 2, "failed": 1}, "failed": {"ok": 4}}
MACHINE = rt.ctmc(MOVES)


def mean(reward, model=MACHINE):
    return rt.joint_clt(model, reward, only="mean", arithmetic="rational").mean


@pytest.mark.parametrize("reward", ["ok,worn", "ok or worn", "ok + worn", "x in ('ok','worn')", "x != 'failed'"])
def test_the_ways_to_write_availability(reward):
    assert mean(reward) * 17 == 16


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ("x != 'faild'", "'faild', which is not among the states: ok, worn, failed"),
        (rt.Reward(transition="y == 'faild'"), "'faild', which is not among the states"),
        ("x > 1", "compare x with one in quotes"),
        ("okk", "the states are ok, worn, failed"),
        ("costs.csv", "read_reward"),
    ],
)
def test_a_reward_that_names_no_state_is_refused(reward, message):
    with pytest.raises(rt.InputError, match=message):
        mean(reward)


def test_a_set_that_names_no_state_is_refused():
    with pytest.raises(rt.InputError, match="'faild'"):
        rt.hitting(MACHINE, state="ok", target="x == 'faild' or x == 'worn'")


@pytest.mark.parametrize("reward", ["x != 'faild'", rt.Reward(1, transition="y == 'faild'")])
def test_a_trace_may_lack_a_state_so_that_is_only_noted(reward):
    with pytest.warns(rt.Notice) as notices:
        assert mc.trace(["ok", "worn", "ok"], reward).estimate == 1
    assert "'faild'" in str(notices[0].message)


def test_each_component_may_be_tested_for_membership():
    network = rt.models.parallel_queues(stations=3, capacity=4)
    assert mean("all(x in (0,3))", network) == mean(lambda x: set(x) <= {0, 3}, network)


@pytest.mark.parametrize("ask", [rt.joint_clt, rt.rank_states, lambda *given: mc.simulate(*given, cycles=5)])
def test_transient_states_are_named(ask):
    with pytest.warns(rt.Notice, match="1 transient state.*faild"):
        ask(rt.ctmc(MOVES | {"faild": {"ok": 1}}), "ok")


def test_probabilities_under_the_heading_rate(tmp_path):
    (tmp_path / "moves.csv").write_text("from,to,rate\na,a,0.9\na,b,0.1\nb,a,0.5\nb,b,0.5\n")
    with pytest.warns(rt.Notice, match='use `kind="dtmc"`'):
        assert rt.load(tmp_path / "moves.csv").kind == "ctmc"
    with pytest.raises(rt.InputError, match="look like probabilities"):
        rt.ctmc([[0.9, 0.1], [0.5, 0.5]])


def test_a_heading_that_is_read_as_a_state(tmp_path):
    (tmp_path / "path.csv").write_text("situation\n" + "ok\nworn\nok\n" * 40)
    with pytest.warns(rt.Notice) as notices:
        mc.trace(tmp_path / "path.csv", "ok")
    assert "'situation', never comes again" in str(notices[0].message)


def test_a_start_inside_the_target():
    with pytest.warns(rt.Notice, match="is in the target"):
        assert rt.hitting(MACHINE, state="failed", target="failed").eta == 0


def test_an_unlisted_model_keeps_every_key():
    values = rt.joint_clt(rt.models.queue(1, 2, 1, "inf")).to_dict()
    assert (values["mean"], values["D"], values["E_tau"]) == (1, None, None)


def test_the_plot_of_steps_shows_each_efficiency():
    ranking = rt.rank_steps(rt.models.queue(), steps=4)
    drawn = ranking.plot().axes[0].lines[0].get_xydata().tolist()
    assert drawn == sorted([row.steps, row.efficiency] for row in ranking.ranking)
