"""The reward files of PRISM (.srew, .trew) and Storm (.rew)."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from regentheory.chains.building import values_on_moves
from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, exactly
from regentheory.errors import notify, quoted
from regentheory.readers.contents import fault, suffix, unpacked_name
from regentheory.readers.exports.line_formats import Listed, is_by_rows, last_of_value, row_form
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Lines, Words, check_count, counts

_WIDTHS = {".srew": 2, ".rews": 2, ".trew": 3, ".rewt": 3}


def named_rewards(
    paths: Sequence[Path], stem: str, chain: Chain, encoding: str | None, storm: bool
) -> dict[str, RewardArrays]:
    """Rewards by name. A file on states and one on transitions that share a name or a number are one reward."""
    files = [(path, _tag(path, stem), *_read(path, chain, encoding, storm)) for path in paths]
    names = {tag: name for _, tag, name, _ in files if name}
    rewards: dict[str, RewardArrays] = {}
    for path, tag, name, reward in files:
        name = name or names.get(tag, tag)
        if (earlier := rewards.get(name)) is not None:
            if (earlier.rate.any() and reward.rate.any()) or (
                earlier.impulse is not None and reward.impulse is not None
            ):
                raise fault(path, None, f"another file gives the reward {quoted(name)} too. Choose with `rewards=`.")
            rate = reward.rate if reward.rate.any() else earlier.rate
            reward = RewardArrays(
                rate, earlier.impulse if reward.impulse is None else reward.impulse, earlier.caveat or reward.caveat
            )
        rewards[name] = reward
    return rewards


def _tag(path: Path, stem: str) -> str:
    """The name of a reward whose file gives none: m.srew is reward, m2.srew reward2, m.cost.trans.rew cost."""
    name = re.sub(r"\.(state|trans)$", "", Path(unpacked_name(path)).stem)
    if re.fullmatch(rf"{re.escape(stem)}([0-9]*|\..*)", name):
        name = name.removeprefix(stem).lstrip(".")
    return f"reward{name}" if not name or name.isdigit() else name


def read_reward_file(path: Path, chain: Chain, encoding: str | None, storm: bool = False) -> tuple[str, RewardArrays]:
    """The name in the file's comments, if any, and its reward."""
    name, reward = _read(path, chain, encoding, storm)
    if reward.caveat:
        notify(reward.caveat)
    return name, reward


def _read(path: Path, chain: Chain, encoding: str | None, storm: bool) -> tuple[str, RewardArrays]:
    size = len(chain)
    base = chain.export.base
    lines = Lines(path, encoding, "#")
    heading = lines.next()
    named = re.search(r'Reward structure:? *"([^"]*)"', "\n".join(lines.comments), re.IGNORECASE)
    sizes = counts(heading)
    width = _WIDTHS.get(suffix(path))
    declared = None
    # Counting from 0, no state has the number `size`, so a line that begins with it is PRISM's line of counts.
    if len(sizes) == 2 and sizes[0] == size and (width or not base):
        declared = sizes[1]
    elif heading and width and not storm:
        raise lines.fault(f"expected the counts `{size} entries`, for this model's states. Name its own `rewards=`.")
    elif not heading.isalpha():  # Storm allows a word such as dtmc first
        lines.put_back()
    rows = []
    columns = []
    values = []
    for words in lines.body(":"):
        width = width or (3 if is_by_rows(words) or words.count[0] > 2 else 2)
        listed = row_form(words) if width == 3 and is_by_rows(words) else _one_to_a_line(words, width)
        rows.append(words.indices(listed.origins, size, base))
        columns.append(words.indices(listed.targets, size, base))
        values.append(listed.values(words, size <= MOST_EXACT_STATES))
    if declared is not None:
        check_count(path, declared, sum(map(len, rows)), "rewards")
    name = named[1] if named else ""
    rate = np.zeros(size)
    if not rows:
        return name, RewardArrays(rate)
    origins, targets, earned = each_once(path, chain, joined(rows), joined(columns), joined(values))
    if width == 2:
        rate = rate.astype(earned.dtype) if earned.dtype != object else exactly(rate)
        rate[origins] = earned
        return name, RewardArrays(rate)
    laid = impulses(path, chain, origins, targets, earned)
    return name, RewardArrays(rate, laid, _doubt(path, chain, joined(rows), joined(columns), laid))


def _one_to_a_line(words: Words, width: int) -> Listed:
    first = words.first
    expected = f"expected `{'state reward' if width == 2 else 'from to reward'}`."
    words.refuse(first[words.count < width], expected)
    last = last_of_value(words, first + width - 1)
    words.refuse(first[last < first + words.count - 1], expected)
    return Listed(first, first + width - 2, first + width - 1, last)


def _doubt(path: Path, chain: Chain, rows: Array, columns: Array, laid: Array) -> str:
    """A caveat, if a move adds up more of the model's lines than this file has rewards for."""
    if (repeats := chain.export.repeats) is None:
        return ""
    rewarded = values_on_moves(chain, rows, columns, np.ones(len(rows)), "The reward")
    for move in np.flatnonzero((laid != 0) & (rewarded < repeats))[:1]:
        return (
            f"The model lists {repeats[move]} moves {chain.show_move(move)}, and {path} does not say which of them "
            "earns its reward. All were taken to, so the result may be too large. If only some do, "
            "a DRN export has the right mean."
        )
    return ""


def each_once(path: Path, chain: Chain, rows: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """Drop rewards that are listed again, and refuse those listed again with another value."""
    _, kept, which = np.unique(rows.astype(np.int64) * len(chain) + columns, return_index=True, return_inverse=True)
    for k in np.flatnonzero(values != values[kept][which])[:1]:
        ends = " to ".join(chain.states.show([end]) for end in dict.fromkeys((rows[k], columns[k])))
        raise fault(path, None, f"it gives different rewards for state {ends}. Keep one.")
    return rows[kept], columns[kept], values[kept]


def impulses(path: Path, chain: Chain, rows: Array, columns: Array, values: Array) -> Array:
    """Listed rewards, each pair once, laid on the chain's moves."""
    laid = values_on_moves(chain, rows, columns, values, "The reward")
    if lost := np.count_nonzero(values) - np.count_nonzero(laid):
        notify(f"{path} gives {lost} reward(s) on moves that the model does not have; they are never earned.")
    return laid
