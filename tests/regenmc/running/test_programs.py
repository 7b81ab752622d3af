"""PRISM programs that are stepped, not listed."""

import pickle

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from benchmarks import programs
from regentheory.readers.prism import reading

CROWD = """{}
const double p = 0.3;
formula both = a + b;
module one
  a : [0..3]; up : bool init true;
  [push] a<3 & up -> p : (a'=a+1) + 1-p : (up'=!up);
  [push] a>1 -> (a'=floor(a/2));
  [rest] !up -> (up'=true);
  [mend] !up -> (up'=true);
endmodule
module two
  b : [0..2];
  [push] true -> 1/(2+b) : (b'=mod(b+a, 3)) + 1-1/(2+b) : (b'=0);
  [] b=2 & pow(a, 2) + round(log(a+1, 2)) + ceil(pow(a, 0.5)) < max(9, a/b) -> true;
endmodule
label "high" = both >= 4;
rewards "cost" [mend] true : 10 + b; [] true : 1; up : both/2; endrewards"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    def loaded(text, listed=False, **at):
        (tmp_path / "model.sm").write_text(text)
        with monkeypatch.context() as patch:
            if not listed:
                patch.setattr(reading, "MOST_STATES", 1)
            return rt.load(tmp_path / "model.sm", at=at)

    return loaded


@pytest.fixture
def uncompiled(monkeypatch):
    monkeypatch.setattr("regentheory.readers.prism.language.MOST_COMPILED_LINES", 0)


def assert_near(estimate, value):
    assert abs(estimate.estimate - value) < 4 * estimate.standard_error < 0.12 * abs(value)


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_one_step_has_the_listed_law(load, kind):
    model, chain = load(CROWD.format(kind)), load(CROWD.format(kind), listed=True)
    rng, count = np.random.default_rng(1), 300
    for origin, state in enumerate(chain.states):
        own = chain.origins == origin
        weights = np.bincount(chain.indices[own], chain.weights[own].astype(float), len(chain))
        steps = [model.step(np.array(state), rng) for _ in range(count)]
        if kind == "ctmc":
            assert steps[0][1] == pytest.approx(weights.sum())
            steps = [step[0] for step in steps]
        seen, law = np.bincount([*map(chain.states.index, steps)], minlength=len(chain)), weights / weights.sum()
        assert (np.abs(seen - count * law) <= 4.5 * np.sqrt(count * law * (1 - law)) + 1e-9).all()


@pytest.mark.slow
def test_estimates_have_the_exact_values_with_action_rewards(load):
    model, chain = pickle.loads(pickle.dumps(load(CROWD.format("ctmc")))), load(CROWD.format("ctmc"), listed=True)
    on_jumps = rt.Reward("both", "next_both > both")
    for reward in ("cost", '!"high" & up', "both**2 + x[0]", rt.Reward(transition="cost"), on_jumps):
        run, exact = mc.simulate(model, reward, cycles=60_000, rng=1, workers=1), rt.joint_clt(chain, reward)
        assert_near(run.mean(), exact.mean)
        assert_near(run.sigma2(), exact.sigma2)
    hit = mc.simulate(model, target="high", state="a=1,up=true,b=0", cycles=60_000, rng=1, workers=1)
    assert_near(hit.hitting(), rt.hitting(chain, target="high", state=(1, 1, 0)).eta)


@pytest.mark.slow
def test_twelve_queues(load):
    """They are independent, so the mean is twelve times that of one."""
    model = load(programs.queues(12), listed=True, room=9, arrival=0.3)
    assert "random walks" in model.language.too_large
    exact = 12 * np.average(range(10), weights=0.3 ** np.arange(10))
    assert_near(mc.simulate(model, "jobs", cycles=1000, rng=1, workers=1).mean(), exact)


def test_batch_means_where_no_state_recurs(load):
    """The part is broken a fifth of the time, whatever its history."""
    model = load("""ctmc module part history : [0..999999936]; broken : bool;
        [fail] !broken -> 0.5 : (broken'=true) + 0.5 : (broken'=true) & (history'=mod(7*history + 1, 999999937));
        [mend] broken -> 4 : (broken'=false); endmodule rewards "repairs" [mend] true : 1; endrewards""")
    with pytest.raises(rt.InputError, match=r'No state recurs often enough.*`method="batch-means"`'):
        mc.simulate(model, "broken", cycles=1000, rng=1, workers=1)
    for reward, value in (("broken", 0.2), ("repairs", 0.8)):
        assert_near(mc.simulate(model, reward, method="batch-means", transitions=200_000, rng=1).mean(), value)


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("rest", "options", "message"),
    [
        ("[] true -> (n'=n+1); endmodule", {}, r"line 2: the update takes n to 100, outside its range"),
        ("[] true -> 1-n/50 : (n'=n+1) + n/50 : (n'=n+2); endmodule", {}, "line 2: a probability is negative"),
        ("[] true -> 1 : (n'=n+1) + (n>50 ? 1 : 0) : true; endmodule", {}, "line 2: the probabilities sum to 2"),
        ("[] true -> (n'=mod(n+1, 99)); endmodule", {"state": 100}, r"n has the range \[0..99\]"),
        ("[] true -> (n'=mod(n+1, 99)); endmodule init n<5 endinit", {"target": "n=9"}, "several initial states"),
        ("[] n=0 -> 0.5 : (n'=1) + 0.5 : (n'=2); endmodule", {}, "absorbed in state"),
    ],
)
def test_refusals(load, monkeypatch, rest, options, message):
    def too_large(*_):
        raise reading.TooLarge("too many states")

    monkeypatch.setattr(reading, "_listed", too_large)
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(load(f"dtmc module m n : [0..99];\n{rest}"), "n", cycles=10, rng=1, workers=1, **options)


def test_a_start_may_be_named_by_its_variables(load, uncompiled):
    model = load(CROWD.format("dtmc"))
    options = {"method": "batch-means", "time": 2, "rng": 1}
    assert mc.simulate(model, "a", start="b=2,a=3,up=false", **options).estimate == 3  # only `up` can change
