"""Random programs must mean the same listed and unlisted, and after their variables are renamed or reordered."""

import random
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regentheory.chains import program_rule
from regentheory.readers import reward_arrays

PLAIN = {"a": "aa", "b": "bb", "c": "cc", "k": "kk", "f": "ff", "l": "ll"}
AWKWARD = [
    "x",
    "y",
    "e",
    "pi",
    "sum",
    "max",
    "lambda",
    "all",
    "in",
    "is",
    "abs",
    "exp",
    "None",
    "True",
    "any",
    "t",
]
SIZES = {"a": 3, "b": 2, "c": 3}


class Template(NamedTuple):
    """A program in the variables {a}, {b} and {c}, the constant {k}, the formula {f} and the label {l}."""

    head: str
    modules: list[str]
    tail: str

    def text(self, names=PLAIN, order=(0, 1, 2)):
        return "\n".join([self.head, *(self.modules[k] for k in order), self.tail]).format(**names)


def random_program(seed, kind, deadlocks=False):
    """Three modules that synchronise on two actions. Unless `deadlocks` is set, every state can reach every other."""
    rng = random.Random(seed)

    def guard():
        one, other = rng.sample(["{a}", "{b}", "{c}", "{f}"], 2)
        return rng.choice([f"{one}<={other}", f"{one}!=1", f"{one}=0 | {other}>0", f"{one}*0.1<0.15", "true"])

    def assignment(own):
        other = rng.choice(["{a}", "{b}", "{c}", "{k}"])
        size = SIZES[own]
        new = rng.choice([f"mod({{{own}}}+{other}, {size})", f"min({other}, {size - 1})", f"floor({{{own}}}/2)"])
        return rng.choice([f"({{{own}}}'={new})"] * 4 + ["true"])

    def updates(own):
        other = rng.choice(["{a}", "{b}", "{c}"])
        if kind == "ctmc":
            rates = rng.sample(["2", "0.5", f"{other}", f"{{k}}/(1+{other})", f"0.3-0.1*({other}+1)"], 2)
        else:
            share = rng.choice(["0.25", "1", f"1/(2+{other})", f"0.5*{other}"])
            rates = [share, f"1-{share}"]
        return " + ".join(f"{rate} : {assignment(own)}" for rate in rates)

    modules = []
    for own, size in SIZES.items():
        commands = [(action, guard(), updates(own)) for action in rng.choices(["", "go", "go", "swap"], k=3)]
        commands.append(("", "true", f"({{{own}}}'=mod({{{own}}}+1, {size}))"))
        if own == "a":
            commands += [("go", "{a}=2", updates(own)), ("swap", "{a}<2", updates(own))]
        alive = " & {a}+{b}+{c}<4" if deadlocks else ""
        lines = [f"[{action}] ({condition}){alive} -> {outcomes};" for action, condition, outcomes in commands]
        modules.append("\n".join([f"module m{own} {{{own}}} : [0..{size - 1}];", *lines, "endmodule"]))

    head = f"{kind} const int {{k}} = 2; formula {{f}} = {{a}} + 2*{{b}};"
    tail = f"""label "{{l}}" = {{c}}=2 & ({guard()} | {{b}}=1);
        rewards "cost" [go] {guard()} : 3 + {{a}}; [swap] true : 7; [] {guard()} : 0.5; {guard()} : {{f}}; endrewards"""
    return Template(head, modules, tail)


def awkward_names(seed):
    """Each of the six roles is called x for some seed, and the next role is then called y."""
    roles = list(PLAIN)
    names = dict(zip(roles, random.Random(seed).sample(AWKWARD[2:], 6), strict=True))
    return names | {roles[seed % 6]: "x", roles[(seed + 1) % 6]: "y"}


def rewards_in(names):
    """Rewards in both syntaxes. Each names several of the six roles."""
    rates = ["cost", "{a}", "{l}", "{f}", "{c} + 2*{l} + {k}*({f} == 2)", '"{l}" | {b}=1 ? {a}/{k} : 3']
    rates.append("({c} + 1) * 0.1 <= 0.3 and {b} == 0")  # in doubles, 3 * 0.1 exceeds 0.3
    on_jumps = ["next_{c} > {c}", "next_{f} - {b} * next_{l}"]
    return [text.format(**names) for text in rates] + [rt.Reward(0, text.format(**names)) for text in on_jumps]


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize("seed", range(10))
def test_an_unlisted_step_has_the_listed_law_duration_and_reward(program, unlisted, kind, seed):
    text = random_program(seed, kind, deadlocks=seed % 2).text()
    chain = program(text)
    language = unlisted(text).language
    rate, impulse = language.reward("cost")
    states = np.array(list(chain.states))
    assert rate(states) == pytest.approx(chain.rewards["cost"].rate.astype(float))
    for name, members in chain.sets.items():
        assert language.function(f'"{name}"')(states).tolist() == members.tolist()

    rng = np.random.default_rng(seed)
    count = 150
    for origin, state in enumerate(states):
        law = Counter()
        for move in np.flatnonzero(chain.origins == origin):
            outcome = chain.states[chain.indices[move]], float(chain.rewards["cost"].impulse[move])
            law[outcome] += float(chain.weights[move])
        law = law or Counter({(tuple(state), 0.0): 1.0})  # a deadlocked CTMC waits, and earns nothing by it

        paths = np.tile(state, (count, 2, 1))
        rates = np.zeros((count, 1))
        actions = np.zeros((count, 1), np.int32)
        for step in zip(paths, rates, actions, strict=True):
            language.advance(*step, rng)
        assert rates == pytest.approx(law.total())

        seen = Counter(zip(map(tuple, paths[:, 1].tolist()), impulse.of(paths[:, 0], actions[:, 0]), strict=True))
        assert set(seen) <= set(law)
        for outcome, weight in law.items():
            expected = count * weight / law.total()
            assert abs(seen[outcome] - expected) <= 4.5 * np.sqrt(expected) + 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_unlisted_estimates_have_the_listed_values_under_any_names(program, unlisted, seed):
    template = random_program(seed, ["dtmc", "ctmc"][seed % 2])
    names = awkward_names(seed)
    chain = program(template.text())
    model = unlisted(template.text(names))

    def reward(names):
        return rt.Reward("cost", rewards_in(names)[7 + seed // 3].transition)

    options = {"state": (0, 0, 0), "cycles": 1000, "rng": seed, "workers": 1}
    if seed < 4:
        estimate = mc.simulate(model, reward(names), **options).mean()
        exact = rt.joint_clt(chain, reward(PLAIN)).mean
    else:
        estimate = mc.simulate(model, reward(names), target=names["l"], **options).hitting()
        exact = rt.hitting(chain, reward(PLAIN), target=PLAIN["l"]).eta
    assert abs(estimate.estimate - exact) < 4 * estimate.standard_error < 0.3 * abs(exact)


@pytest.mark.parametrize("seed", range(12))
def test_unlisted_rewards_have_the_listed_values_under_any_names(program, unlisted, seed):
    template = random_program(seed, "ctmc", deadlocks=seed % 2)
    names = awkward_names(seed)
    chain = program(template.text())
    language = unlisted(template.text(names)).language
    states = np.array(list(chain.states))
    for plain, renamed in zip(rewards_in(PLAIN), rewards_in(names), strict=True):
        listed = reward_arrays(chain, plain)
        if isinstance(renamed, str):
            assert program_rule(language, renamed)(states) == pytest.approx(listed.rate.astype(float))
        else:
            rule = program_rule(language, renamed.transition, on_moves=True)
            assert rule(states[chain.origins], states[chain.indices]) == pytest.approx(listed.impulse.astype(float))


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize("seed", range(6))
def test_exact_results_survive_renaming_and_reordering(program, kind, seed):
    template = random_program(100 + seed, kind)
    names = awkward_names(seed)
    order = random.Random(seed).sample(range(3), 3)

    def results(chain, names):
        found = [rt.joint_clt(chain, reward, only="mean").mean for reward in rewards_in(names)]
        for target in ("{l}", "{c} == 2 and {f} > 1", '{a}=2 & !"{l}"', "{b}"):
            found.append(rt.hitting(chain, "cost", target=target.format(**names)).eta)
        found.append(rt.horizon(chain, "{a} + {k}*{c}".format(**names), time=3, only="mean").mean)
        return found

    expected = results(program(template.text()), PLAIN)
    assert results(program(template.text(names, order)), names) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_users_path_survives_renaming(program, seed):
    template = random_program(seed, "ctmc")
    names = awkward_names(seed)
    plain = mc.sample_path(program(template.text()), PLAIN["c"], state=(0, 0, 0), cycles=3, rng=seed)
    renamed = mc.sample_path(program(template.text(names)), names["c"], state=(0, 0, 0), cycles=3, rng=seed)
    assert renamed.states.tolist() == plain.states.tolist()
    assert renamed.rewards.tolist() == (renamed.states[:, 2] * renamed.times).tolist()
