"""The promised interface. A change here is a change for users: add freely, but never rename or remove."""

import dataclasses
import inspect
import json
import pickle
import re
from functools import cache

import pytest

import paper_tables
import regenmc as mc
import regentheory as rt
from regenmc.estimators.keywords import EstimatorOptions
from regenmc.estimators.options import Options

ARITHMETIC = "arithmetic= digits="
FORMAT = "encoding= separator= decimal= sheet="
LENGTH = "cycles= time= transitions="
RUNNING = "rng= workers= scheduler= progress="
OPTIONS = (
    "quantity= method= state= using= holding= confidence= interval= "
    "target= paths= importance= level= within= discount_rate= discount_factor= "
    "parameter= reward_derivative= second_reward= power= quantile= function= draws= steps= blocks="
)
# Each public name with its parameters, where = marks a default; None for what users do not call.
NAMES = {
    rt: {
        **dict.fromkeys(["Chain", "InputError", "Notice", "holding", "models"]),
        "Reward": "rate= transition=",
        "StepModel": "step start kind= parameters= long_run= regenerates=",
        "dtmc": "matrix states=",
        "ctmc": "matrix states=",
        "semi_markov": "matrix holding states=",
        "explore": "start moves * kind= most_states=",
        "load": f"source * kind= transpose= {FORMAT} labels= variables= rewards=",
        "read_reward": f"source model * on_transitions= {FORMAT}",
        "sweep": "function model over * at= progress=",
        "stationary": f"model * {ARITHMETIC}",
        "joint_clt": f"model reward= * state= only= {ARITHMETIC}",
        "cycle_moment": f"model reward= * state powers centred= {ARITHMETIC}",
        "mixed_moment": f"model reward second_reward * state {ARITHMETIC}",
        "hitting": f"model reward= * target state= avoid= {ARITHMETIC}",
        "horizon": "model reward= * time start= target= avoid= only= digits=",
        "modify": f"model reward= * state= steps= blocks= {ARITHMETIC}",
        "discounted": f"model reward= * state= discount_rate= discount_factor= {ARITHMETIC}",
        "derivative": f"model reward= * parameter reward_derivative= {ARITHMETIC}",
        "smooth_clt": f"function moments * names effort= {ARITHMETIC}",
        "estimator_variance": (
            f"model reward= * quantity= state= using= holding= second_reward= target= paths= {ARITHMETIC}"
        ),
        "rank_states": f"model reward= * size= using= state= holding= target= {ARITHMETIC}",
        "bias": "model= reward= * estimator= quantity= value= second_reward= state= cycles= time= start= warm_up= "
        "arithmetic= digits=",
        "rank_for_budget": "model reward= * budget quantity= by= using=",
        "rank_steps": "model reward= * state= steps= budget= work=",
        "plan_run": "model reward= * precision= confidence= state= using= holding=",
    },
    rt.models: {
        "ehrenfest": "size=",
        "erlang_loss": "servers= load=",
        "queue": "arrival= service= servers= capacity=",
        "repairman": "machines= spares= servers= failure= repair=",
        "parallel_queues": "stations= capacity= arrival= service= clock=",
    },
    rt.holding: {
        "Law": None,
        "constant": "value",
        "exponential": "rate",
        "erlang": "stages rate",
        "gamma": "shape rate",
        "uniform": "low high",
        "lognormal": "mu sigma",
        "weibull": "shape scale",
        "from_moments": "*moments",
    },
    mc: {
        **dict.fromkeys(["Interrupted", "Path", "Paths", "MomentEstimates", "DeltaMethodValue"]),
        **dict.fromkeys(["REWARD", "SECOND", "TIME"]),
        "Quantity": "* name formula claim= exact= needs=",
        "vectorised": "function",
        "simulate": f"model reward= * {LENGTH} precision= {RUNNING} {OPTIONS}",
        "replicate": f"model reward= * replications {LENGTH} {RUNNING} {OPTIONS}",
        "sample_path": f"model reward= * {LENGTH} rng= replication= {OPTIONS}",
        "trace": f"source reward= * {FORMAT} {OPTIONS}",
        "difference": "first second * confidence=",
        "Recorder": "* confidence= interval=",
        "smooth_mean": "draw function * names budget confidence= interval= rng=",
        "rank_by_pilot": "model reward= * size= transitions= rng=",
        "check": f"estimator model reward= * value= claim= replications= {LENGTH} precision= {RUNNING} {OPTIONS}",
        "assert_passes": (
            f"estimator model reward= * value= claim= replications= {LENGTH} precision= {RUNNING} {OPTIONS}"
        ),
        "expectation": f"estimator model reward= * cycles longest= value= claim= {OPTIONS}",
        "bias_order": f"estimator model reward= * value= replications= {LENGTH} {RUNNING} {OPTIONS}",
        "compare": f"estimators model reward= * replications= {LENGTH} {RUNNING} {OPTIONS}",
        "check_joint_clt": f"model reward= * state= cycles= replications= {RUNNING}",
    },
    paper_tables: {"PAPERS": None, "Tables": None, "tables": f"paper= * quick= {RUNNING}"},
}

URN, QUEUE, UNLISTED = rt.models.ehrenfest(2), rt.models.queue(capacity=5), rt.models.queue(capacity="inf")
RUNS = {"replications": 40, "rng": 1}
NORMAL = {(1,): 0, (2,): 1, (3,): 0, (4,): 3}
EXACT = "arithmetic digits latex()"
ESTIMATE = (
    "quantity method estimator estimate standard_error confidence reliable xi gamma sigma D claim orders state using "
    "cycles transitions left_out seed partial notes interval(confidence=,kind=)"
)
RUN = (
    f"{ESTIMATE} plot(path=) "
    "mean(method=) low_bias_mean(method=) sigma2(method=) second_moment(method=) mixed_moment(method=) "
    "moment(power,method=) hitting(method=) discounted(method=) derivative(method=) smooth(function,method=) "
    "quantile(probability) probability warm_up batches"
)
heidelberger = cache(lambda: paper_tables.tables("heidelberger"))
# A call, and the fields and methods of its result besides to_dict().
RESULTS = {
    "joint_clt": (
        lambda: rt.joint_clt(URN),
        f"{EXACT} state mean sigma2 kappa3 E_tau E_tau2 E_Z2 E_Ztau E_Z3 E_Z2tau E_Z4 D D_mu penalty only",
    ),
    "hitting": (lambda: rt.hitting(URN, target=2), f"{EXACT} state xi gamma eta variance miss_probability probability"),
    "horizon": (
        lambda: rt.horizon(URN, time=2),
        f"{EXACT} start time mean variance rate hit_probability rows only plot(path=)",
    ),
    "modify": (lambda: rt.modify(QUEUE, steps=2), f"{EXACT} state R2 R chain reward"),
    "discounted": (lambda: rt.discounted(URN, discount_rate=1), f"{EXACT} state value"),
    "derivative": (lambda: rt.derivative(QUEUE, parameter="arrival"), f"{EXACT} parameter mean derivative"),
    "smooth_clt": (lambda: rt.smooth_clt("x", NORMAL, names="x"), f"{EXACT} value sigma2 D D_mu penalty"),
    "estimator_variance": (lambda: rt.estimator_variance(URN), f"{EXACT} state variance per_cycle"),
    "rank_states": (
        lambda: rt.rank_states(URN),
        f"{EXACT} ranking bound search notes quantity best top(count) plot(path=)",
    ),
    "rank_states row": (
        lambda: rt.rank_states(URN).best,
        "states variance excess E_tau d22 d_mu22 only arithmetic digits",
    ),
    "bias": (
        lambda: rt.bias(URN, state=0, time=3),
        f"{EXACT} quantity state start cycles warm_up time exact expectation bias variance mean_squared_error "
        "estimator limit bias_terms error_terms unbiased bias_function basis is_variance_exact "
        "bias_constant rows notes plot(path=)",
    ),
    "rank_for_budget": (
        lambda: rt.rank_for_budget(URN, budget=20, using=[0]),
        "ranking quantity by budget notes best plot(path=)",
    ),
    "rank_steps": (lambda: rt.rank_steps(QUEUE, steps=2), "ranking state budget notes best plot(path=)"),
    "rank_steps row": (lambda: rt.rank_steps(QUEUE, steps=2).best, "steps efficiency R2 work setup"),
    "plan_run": (lambda: rt.plan_run(URN), "runs state precision confidence notes mean sigma"),
    "sweep": (lambda: rt.sweep(rt.joint_clt, "queue", "arrival=1"), "parameters rows csv() only(keys) plot(path=)"),
    "plan_run row": (lambda: rt.plan_run(URN).mean, "quantity time cycles transitions arithmetic"),
    "simulate": (lambda: mc.simulate(URN, cycles=50, rng=1), RUN),
    "simulate outputs": (
        lambda: mc.simulate(URN, outputs={"a": "x", "b": "x>1"}, cycles=50, rng=1),
        "outputs covariance",
    ),
    "simulate controls": (lambda: mc.simulate(URN, "x>1", controls={"x": 2}, cycles=50, rng=1), "variance_reduction"),
    "joint_clt outputs": (lambda: rt.joint_clt(URN, outputs={"a": "x", "b": "x>1"}), "outputs covariance"),
    "simulate again": (lambda: mc.simulate(URN, cycles=50, rng=1).sigma2(), ESTIMATE),
    "trace": (lambda: mc.trace([0, 1, 0, 2, 0, 1, 1, 0]), RUN),
    "difference": (
        lambda: mc.difference(*(mc.simulate(URN, cycles=50, rng=seed) for seed in (1, 2))),
        f"{ESTIMATE} first second",
    ),
    "smooth_mean": (lambda: mc.smooth_mean(lambda rng, n: (rng.random(n), 1), "x", names="x", budget=50), ESTIMATE),
    "replicate": (
        lambda: mc.replicate(URN, cycles=5, **RUNS),
        "mean standard_error variance replications state seed partial estimates standard_errors cycles transitions "
        "reliable seconds intervals(confidence=,kind=)",
    ),
    "rank_by_pilot": (
        lambda: mc.rank_by_pilot(UNLISTED, transitions=5000, rng=1),
        "ranking bound search seed notes plot(path=)",
    ),
    "rank_by_pilot row": (
        lambda: mc.rank_by_pilot(UNLISTED, transitions=5000, rng=1).ranking[0],
        "states variance cycles",
    ),
    "check": (
        lambda: mc.check("standard", URN, cycles=5, **RUNS),
        "estimator quantity claim exact simulated_mean standard_error bias bias_interval detectable_bias bias_detected "
        "simulated_variance variance_standard_error exact_variance mean_squared_error coverage coverage_standard_error "
        "corrected_coverage student_coverage warned silent_misses "
        "confidence state using cycles replications seed partial verdict notes estimates plot(path=)",
    ),
    "expectation": (
        lambda: mc.expectation("standard", URN, cycles=2),
        "estimator claim exact expectation bias left_out paths longest cycles state bias_detected verdict notes",
    ),
    "bias_order": (
        lambda: mc.bias_order("standard", URN, cycles=[2, 4], **RUNS),
        "estimator exact unit lengths order order_interval constant seed partial notes plot(path=)",
    ),
    "bias_order row": (
        lambda: mc.bias_order("standard", URN, cycles=[2, 4], **RUNS).lengths[0],
        "length bias standard_error bias_detected",
    ),
    "compare": (
        lambda: mc.compare(["standard", "permuted"], URN, cycles=5, **RUNS),
        "estimators state replications seed partial plot(path=)",
    ),
    "compare row": (
        lambda: mc.compare(["standard", "permuted"], URN, cycles=5, **RUNS).estimators[1],
        "estimator mean variance variance_ratio variance_ratio_interval work work_interval efficiency "
        "efficiency_interval",
    ),
    "check_joint_clt": (
        lambda: mc.check_joint_clt(QUEUE, cycles=50, **RUNS),
        "state mean sigma D D_mu simulated_D standard_errors time replications seed points plot(path=)",
    ),
    "tables": (
        heidelberger,
        "cells monte_carlo with_E_tau4 notes papers seed quick partial render(format=) plot(path=) "
        "write(directory,format=)",
    ),
    "tables row": (
        lambda: heidelberger().cells[0],
        "paper table row column printed printed_text computed verdict exact standard_error simulated",
    ),
}


def parameters(function):
    """As they are written in NAMES."""
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare))[1:-1].replace("Ellipsis", "").replace(",", "")


def keeps(now, released):
    """Whether every call that was released still binds: whatever is new is optional, and comes by keyword."""
    (now_first, _, now_rest), (first, _, rest) = (f"{text} ".partition("* ") for text in (now, released))
    added = set(now.split()) - set(released.split())
    return (
        now_first.split()[: len(first.split())] == first.split()
        and set(rest.split()) <= set(now_rest.split())
        and all(name == "*" or name.endswith("=") for name in added)
    )


def members(value):
    """As they are written in RESULTS. A method must have a docstring."""
    found = set()
    for name in (name for name in dir(value) if not name.startswith("_")):
        if inspect.ismethod(member := getattr(value, name)):
            assert inspect.getdoc(member), name
            name += f"({parameters(member).replace(' ', ',')})"
        found.add(name)
    return found


def has_member(value, released):
    """Whether an attribute is still there, or a method still takes every call that was released."""
    name, is_method, arguments = released.removesuffix(")").partition("(")
    if not is_method:
        return name in members(value)
    return keeps(parameters(getattr(value, name)), arguments.replace(",", " "))


@pytest.mark.parametrize("module", NAMES, ids=lambda module: module.__name__)
def test_names_parameters_and_docstrings(module):
    assert set(module.__all__) >= set(NAMES[module])
    for name, expected in NAMES[module].items():
        value = getattr(module, name)
        assert name.isupper() or (value.__doc__ and not value.__doc__.startswith(f"{name}(")), name
        if expected is not None or inspect.isfunction(value):
            assert keeps(parameters(value), expected), name


@pytest.mark.parametrize("name", [name for name, released in NAMES[mc].items() if OPTIONS in (released or "")])
def test_every_estimator_option_is_spelled_out(name):
    options = {item.name for item in dataclasses.fields(Options)}
    # Two are for the replications in a log, and a formula is the first argument of the functions that check one.
    shared = options - {"warm_up", "precision", "estimator"}
    assert shared == set(EstimatorOptions.__annotations__)
    assert (options if name == "trace" else shared) <= set(inspect.signature(getattr(mc, name)).parameters)


def test_a_removed_or_newly_required_parameter_would_be_noticed():
    assert keeps("a b= * c= d=", "a b= * c=")
    assert not any(keeps(now, "a b= * c=") for now in ("a b=", "a b= * c", "b= a * c=", "a b= * c= d"))


FUNCTIONS = [
    getattr(module, name) for module in NAMES for name in module.__all__ if inspect.isfunction(getattr(module, name))
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_public_function_has_a_full_docstring(function):
    text = inspect.getdoc(function)
    assert [part for part in ("Parameters\n---", "Returns\n---", "Examples\n---", ">>> ") if part not in text] == []


def test_simulate_documents_every_parameter():
    headings = " ".join(re.findall(r"^[\w, ]+(?= :|$)", inspect.getdoc(mc.simulate), re.MULTILINE))
    assert set(inspect.signature(mc.simulate).parameters) <= set(headings.replace(",", " ").split())


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_has_its_members_is_frozen_prints_and_is_json(name):
    call, expected = RESULTS[name]
    result = call()
    assert [name for name in (*expected.split(), "to_dict()") if not has_member(result, name)] == []
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(result, dataclasses.fields(result)[0].name, None)
    assert len(str(result).splitlines()) > 1
    assert "<table" in result._repr_html_()
    assert len(result.to_frame()) >= 1
    assert result.to_latex().startswith(r"\begin{tabular}")
    expected_keys = set() if name.endswith(" row") else {"version", "model", "reward", "options"}
    assert set(result.to_dict().get("provenance", ())) == expected_keys
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_what_users_read_off_a_chain_a_path_and_an_interruption():
    assert members(URN) >= {"kind", "states", "initial", "sets", "rewards", "parameters", "matrix()", "at(**values)"}
    path = "state states times rewards boundaries cycles cycle_lengths cycle_rewards by_cycle(values)"
    assert members(mc.sample_path(URN, cycles=2, rng=1)) >= set(path.split())
    assert vars(mc.Interrupted("part", 1)) == {"result": "part", "seed": 1}
    assert (rt.InputError.__base__, rt.Notice.__base__) == (ValueError, UserWarning)


def test_a_set_returns_to_its_most_visited_member_as_a_simulation_does():
    urn, using = rt.models.ehrenfest(8), [0, 6, 7]
    run = mc.simulate(urn, using=using, method="semi-regenerative", cycles=10, rng=1)
    assert rt.estimator_variance(urn, using=using).state == rt.plan_run(urn, using=using).state == run.state == 6
