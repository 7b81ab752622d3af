"""The identity of a run: its model, its reward and its options, by their content.

A checkpoint is continued only by a run with the same identity. File names and Regenkit's version are no part of it,
and neither is the length. Every later release must give the same identity to the same run.
"""

from dataclasses import fields
from numbers import Number
from typing import Any

import numpy as np

from regenmc.estimators.contract import Quantity
from regenmc.estimators.given_rewards import GivenRewards, OutputRewards, checked_controls, named_rewards
from regenmc.estimators.keywords import OptionValues
from regenmc.estimators.options import Options
from regenmc.rare.listed import ListedModel
from regenmc.rare.source import WeightedSource
from regenmc.running.checkpoints.digests import Unreadable, digest
from regenmc.running.jobs import Stop
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.pilot import PILOT_SEED, pilot_blocks
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import Steps
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.summaries.functionals import DIRECT, LONGER_TIME, REWARD, SCORE, SECOND
from regenmc.summaries.further_rewards import CONTROL, OUTPUT
from regentheory.chains import Chain, Model, Reward, StepModel, floats, given_number, show_label, to_float
from regentheory.errors import InputError, option, quoted

#: A value for each part of a run that it has. Large parts are given by their digests.
Identity = dict[str, str | float]

#: These options are recorded as text.
TEXT_OPTIONS = ("holding", "interval", "parameter", "function", "estimator")
#: These are recorded as numbers.
NUMBER_OPTIONS = (
    "confidence",
    "paths",
    "discount_rate",
    "discount_factor",
    "power",
    "quantile",
    "draws",
    "steps",
    "within",
)
#: These are recorded by what they came to mean, so that different ways to write one of them agree.
RESOLVED_OPTIONS = (
    "quantity",
    "method",
    "state",
    "using",
    "target",
    "importance",
    "level",
    "controls",
    "second_reward",
    "reward_derivative",
    "blocks",
)

#: What a message calls the parts that are not options.
_DESCRIPTIONS = {"reward": "reward", "own estimator": "estimator of your own", "state": "return state"}


def _refuse_unknown_options(options: Options) -> None:
    """Refuse any option that an identity has no place for, since a file could not tell whether it had changed."""
    for field in fields(OptionValues):
        is_known = field.name in (*TEXT_OPTIONS, *NUMBER_OPTIONS, *RESOLVED_OPTIONS)
        if not is_known and getattr(options, field.name) is not field.default:
            raise InputError(f"A run with {option(field.name)} cannot be saved. Leave out that or `checkpoint=`.")


def identity_of(model: Model, reward: GivenRewards, experiment: Experiment, estimator: object = None) -> Identity:
    """Return the identity of a run. `estimator` is the user's own function of a path, if there is one."""
    _refuse_unknown_options(experiment.setup.options)
    try:
        if isinstance(model, StepModel):
            parts = _step_model_parts(model, reward, experiment)
        elif isinstance(experiment.source, WeightedSource):
            parts = _weighted_chain_parts(model, experiment.source, experiment.setup.options)
        else:
            parts = _chain_parts(model, experiment)
        parts |= _option_parts(experiment)
        if isinstance(reward, OutputRewards):
            # Even a single output has other sums than a plain reward.
            parts["outputs"] = digest(parts["outputs"])
        if callable(estimator):
            # Such a function sees the labels of the states too.
            parts["own estimator"] = digest(estimator, list(model.states) if isinstance(model, Chain) else None)
    except Unreadable as error:
        raise InputError(
            f"This run cannot be saved: one of your functions uses a {error}, so a checkpoint could not tell whether "
            "the function had changed. Keep open files and locks out of it, or leave out `checkpoint=`."
        ) from None
    return {name: value for name, value in parts.items() if value is not None}


def difference(saved: Identity, given: Identity) -> str | None:
    """Say how the saved run differs from the given one, as in "another reward". The result is None if it does not."""
    differing = [name for name in given | saved if saved.get(name) != given.get(name)]
    if not differing:
        return None
    if "model" in differing or differing == ["steps taken"]:
        return "another model"

    phrases = []
    for name in differing:
        if name == "steps taken":
            continue
        phrase = f"{'another' if name in saved else 'no'} {_DESCRIPTIONS.get(name) or option(name)}"
        if name in saved and name in (*TEXT_OPTIONS, *NUMBER_OPTIONS, "state", "start", "method"):
            phrase += f" ({quoted(saved[name])})"
        phrases.append(phrase)
    return " and ".join(phrases)


def _option_parts(experiment: Experiment) -> dict[str, Any]:
    options = experiment.setup.options
    parts: dict[str, Any] = {"state": show_label(experiment.setup.state), "method": options.own_method.name}
    quantity = options.own_quantity
    if isinstance(quantity, Quantity) and not quantity.is_built_in:
        parts["quantity"] = digest(quantity.name, quantity.formula)
    else:
        parts["quantity"] = quantity.name

    for name in (*TEXT_OPTIONS, *NUMBER_OPTIONS):
        value = getattr(options, name)
        if value is not None:
            parts[name] = str(value) if name in TEXT_OPTIONS else to_float(given_number(value, option(name)))
    if options.chooses_levels:
        parts["importance"] = options.importance
        parts["level"] = _rule_digest(options.level)
    if experiment.start is not None:
        source, origin = experiment.start
        label = source.graph.label(int(origin)) if isinstance(source, ChainSource) else tuple(np.ravel(origin).tolist())
        parts["start"] = show_label(label)
    return parts


def _reward_parts(digests: dict[str, str | None], options: Options) -> dict[str, Any]:
    """Sort the digests of a run's rewards, which are given by their names in a table of steps, under their options."""
    controls = [value for name, value in digests.items() if name.startswith(CONTROL)]
    means = [control.mean for control in checked_controls(options.controls)]
    further_outputs = [value for name, value in digests.items() if name.startswith(OUTPUT)]
    return {
        "reward": digests[REWARD],
        "second_reward": digests.get(SECOND),
        "controls": digest(controls, means) if controls else None,
        "outputs": digest(further_outputs) if further_outputs else None,
    }


def _chain_parts(chain: Chain, experiment: Experiment) -> dict[str, Any]:
    """Rewards and sets of a listed chain are taken as their values on its edges, however they were written."""
    options = experiment.setup.options
    sources = [experiment.source] if experiment.start is None else [experiment.source, experiment.start.source]
    tables = [source.edge_steps for source in sources if isinstance(source, ChainSource)]
    steps = tables[0]

    parts: dict[str, Any] = {
        "model": _chain_digest(chain),
        **_reward_parts({name: _reward_digest(tables, name) for name in steps.rewards}, options),
        "reward_derivative": _reward_digest(tables, DIRECT),
        "target": None if steps.hits is None else digest(steps.hits),
        "using": None if experiment.setup.using is None else digest(steps.destinations > 0),
        "blocks": None if options.blocks is None else digest(_whole(steps.destinations), steps.duration),
        # The relative rates keep digits that a large constant in the reward would hide.
        "steps taken": digest(
            steps.relative_rates[REWARD], _reward_digest(tables, SCORE), _reward_digest(tables, LONGER_TIME)
        ),
    }
    if isinstance(experiment.second, ChainSource) and options.importance is not None:
        parts["importance"] = digest(experiment.second.weights)
    return parts


def _weighted_chain_parts(chain: Chain, source: WeightedSource, options: Options) -> dict[str, Any]:
    """The sampler of a rare event holds the reward and the target on the edges, in arrays of its own."""
    listed = source.sampler.model
    assert isinstance(listed, ListedModel)
    return {
        "model": _chain_digest(chain),
        "reward": digest(listed.base, listed.rates, listed.impulses),
        "target": None if options.target is None else digest(listed.in_event),
        "importance": None if listed.sampling_probabilities is None else digest(listed.sampling_probabilities),
    }


def _chain_digest(chain: Chain) -> str:
    return digest(chain.kind, _whole(chain.indptr), _whole(chain.indices), floats(chain.weights), _laws(chain))


def _whole(numbers: Any) -> Any:
    return np.asarray(numbers, np.int64)


def _laws(chain: Chain) -> object:
    holding = chain.holding
    if holding is None:
        return None
    laws = [(law.family, [to_float(parameter) for parameter in law.parameters]) for law in holding.laws]
    return laws, _whole(holding.which), holding.per_move, None if holding.scale is None else floats(holding.scale)


def _reward_digest(tables: list[Steps], name: str) -> str | None:
    if name not in tables[0].rewards:
        return None
    return digest([(table.rewards[name].rate, table.impulse(name)) for table in tables])


def _step_model_parts(model: StepModel, reward: GivenRewards, experiment: Experiment) -> dict[str, Any]:
    """A model that is not listed is taken as its program or its function, and so are its rewards and sets."""
    options = experiment.setup.options
    step: object = model.step
    if model.language is not None:
        step = model.language.definition
    elif getattr(step, "__module__", "").startswith("regentheory."):
        step = None  # A built-in model is known by its parameters and its steps, whatever code takes them.
    parameters = [float(parameter) for parameter in model.parameters]

    if reward is None:
        reward = "x" if options.target is None else 1
    rewards = {name: _rule_digest(rule) for name, rule in named_rewards(reward, options).items()}
    using = experiment.setup.using if options.using is None else options.using
    return {
        "model": digest(model.kind, model.start, parameters, step, _rule_digest(model.regenerates)),
        **_reward_parts(rewards, options),
        "target": _rule_digest(options.target),
        "using": _rule_digest(using),
        "steps taken": _trial_digest(experiment),
    }


def _rule_digest(rule: object) -> str | None:
    """Digest a reward or a set. A number counts as its text, which is how the command passes it."""
    if rule is None:
        return None
    if isinstance(rule, Reward):
        return digest(_rule_digest(rule.rate), _rule_digest(rule.transition))
    return digest(str(rule) if isinstance(rule, Number) else rule)


def _trial_digest(experiment: Experiment) -> str:
    """Digest a short path with a fixed seed. It shows changes that no code does, as in a file that a step reads."""
    source = experiment.source
    if isinstance(source, WeightedSource):
        # Weighted cycles have no path, so the first few of them stand in for it.
        summary = source.summarise(next(chunk_streams(PILOT_SEED)), 1, LANES, True, Stop().check)
        assert summary.weighted is not None
        arrays = [summary.transitions, summary.weighted.sums]
    else:
        steps, rows = next(pilot_blocks(source, 1))
        assert steps.origins is not None
        columns = (steps.origins, steps.duration, steps.rewards[REWARD].rate, steps.impulse(REWARD))
        arrays = [column[rows] for column in columns]
    # Single precision hides the last bits, in which the mathematical functions of two machines may differ.
    with np.errstate(over="ignore"):
        return digest([array.astype(np.float32) for array in arrays])
