"""Reading a command's model and rewards from several files, which share one set of options."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from regentheory.chains.chain import Chain
from regentheory.chains.rewards import Reward
from regentheory.chains.step_model import Model, enumerated
from regentheory.errors import InputError, option
from regentheory.readers.contents import is_file
from regentheory.readers.loading import load_model
from regentheory.readers.python_files import python_file
from regentheory.readers.reward_files import RewardTable, names_file
from regentheory.readers.tables.options import TableOptions, filters_given, roles_given
from regentheory.typing import RewardLike


def read_inputs(
    source: str,
    texts: Mapping[str, str | None],
    *,
    kind: str | None = None,
    transpose: bool = False,
    labels: str | None = None,
    variables: str | None = None,
    rewards: Iterable[str] = (),
    at: Mapping[str, str] | None = None,
    columns: str | None = None,
    where: str | None = None,
    **table: Any,
) -> tuple[Model, RewardLike | None, dict[str, Any]]:
    """Return a command's model, its reward, and its other inputs by the names of their options.

    `texts` holds the values of the options for rewards and for the sampling chain. Each one that names a file is read,
    and the others are passed on as text. The key of an option that is repeated is its name, a space, and any suffix.
    """
    given = {name: text for name, text in texts.items() if text is not None}
    sheet = given.pop("reward_sheet", None)
    importance = given.pop("importance", None)
    options = TableOptions(columns=roles_given(columns), where=filters_given(where), **table)
    options.shared = any(is_file(Path(text)) for text in given.values())
    model = load_model(source, options, kind, transpose, labels, variables, rewards, at)

    inputs: dict[str, Any] = dict(given)
    chain = model if isinstance(model, Chain) else None
    reward_files = [name for name, text in given.items() if names_file(name.split(" ")[0], text, chain)]
    for name in reward_files:
        file = RewardTable.beside(source, given[name], options, sheet)
        inputs[name] = file.on(enumerated(model, "A file of rewards"), on_transitions=name == "transition_reward")
    if sheet is not None and not reward_files:
        raise InputError(
            f"{option('reward_sheet')} is for a file of rewards, and no such file was given. Leave the option out."
        )
    if importance is not None:
        inputs["importance"] = _sampling_chain(importance, options, kind, transpose, labels)
    options.check_used()

    reward = inputs.pop("reward", None)
    if "transition_reward" in inputs:
        reward = Reward(0 if reward is None else reward, inputs.pop("transition_reward"))
    return model, reward, inputs


def _sampling_chain(
    text: str, options: TableOptions, kind: str | None, transpose: bool, labels: str | None
) -> Model | str:
    """Return the name of a method of importance sampling, or read a sampling chain with the model's options."""
    if text in ("auto", "failure-biasing"):
        return text
    if python_file(text):
        raise InputError(
            f"{option('importance')} runs no code, so it cannot name a Python file. Give auto, failure-biasing, a "
            "built-in model or a file of weights."
        )
    try:
        if not is_file(Path(text)):
            return load_model(text, TableOptions())
        own = replace(options, sheet=None, shared=True)
        return load_model(text, own, kind, transpose, labels if labels == "text" else None)
    except InputError as error:
        raise InputError(f"{option('importance')} must be auto, failure-biasing or a sampling chain. {error}") from None
