"""Reading the reward files of PRISM (.srew and .trew) and of Storm (.rew)."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from regentheory.chains.building import values_on_moves
from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, exactly
from regentheory.errors import counted, notify, quoted
from regentheory.readers.contents import fault, suffix, unpacked_name
from regentheory.readers.exports.line_formats import MoveTokens, is_by_rows, last_of_value, row_form
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Lines, Tokens, check_count, counts

# The lines of a file of state rewards are `state reward`, and those of move rewards are `from to reward`.
_TOKENS_PER_LINE = {".srew": 2, ".rews": 2, ".trew": 3, ".rewt": 3}


def named_rewards(
    paths: Sequence[Path], stem: str, chain: Chain, encoding: str | None, storm: bool
) -> dict[str, RewardArrays]:
    """Read reward files, and return the rewards by name.

    A file on states and a file on moves make up one reward if they share a name or a number.
    """
    files = [(path, _name_from_file_name(path, stem), *_read(path, chain, encoding, storm)) for path in paths]
    names = {tag: name for _, tag, name, _ in files if name}
    rewards: dict[str, RewardArrays] = {}
    for path, tag, name, reward in files:
        name = name or names.get(tag, tag)
        rewards[name] = _combined(path, name, rewards[name], reward) if name in rewards else reward
    return rewards


def _combined(path: Path, name: str, earlier: RewardArrays, later: RewardArrays) -> RewardArrays:
    """Join the part of a reward on states to its part on moves."""
    both_on_states = earlier.rate.any() and later.rate.any()
    both_on_moves = earlier.impulse is not None and later.impulse is not None
    if both_on_states or both_on_moves:
        raise fault(
            path, None, f"another file gives the reward {quoted(name)} too. Name the files to use with `rewards=`."
        )
    rate = later.rate if later.rate.any() else earlier.rate
    impulse = earlier.impulse if later.impulse is None else later.impulse
    return RewardArrays(rate, impulse, earlier.caveat or later.caveat)


def _name_from_file_name(path: Path, stem: str) -> str:
    """Return the default name of a file's reward.

    For the model m, the file m.srew gives "reward", m2.srew gives "reward2", and m.cost.trans.rew gives "cost".
    """
    name = re.sub(r"\.(state|trans)$", "", Path(unpacked_name(path)).stem)
    if re.fullmatch(rf"{re.escape(stem)}([0-9]*|\..*)", name):
        name = name.removeprefix(stem).lstrip(".")
    return f"reward{name}" if not name or name.isdigit() else name


def read_reward_file(path: Path, chain: Chain, encoding: str | None, storm: bool = False) -> tuple[str, RewardArrays]:
    """Read one reward file. Return the name in its comments, which may be empty, and the reward."""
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
    width = _TOKENS_PER_LINE.get(suffix(path))
    declared = None
    # Counting from 0, no state has the number `size`, so a line that begins with it is PRISM's line of counts.
    if len(sizes) == 2 and sizes[0] == size and (width or not base):
        declared = sizes[1]
    elif heading and width and not storm:
        raise lines.fault(
            f"the file should begin with the counts `{size} entries`, to match this model's states. Name the model's "
            "own reward files with `rewards=`."
        )
    elif not heading.isalpha():  # Storm allows a word such as dtmc first
        lines.put_back()

    rows = []
    columns = []
    values = []
    for tokens in lines.body(":"):
        # If the extension does not say whether the rewards are on states or on moves, the first line does.
        width = width or (3 if is_by_rows(tokens) or tokens.count[0] > 2 else 2)
        listed = row_form(tokens) if width == 3 and is_by_rows(tokens) else _one_to_a_line(tokens, width)
        rows.append(tokens.indices(listed.origins, size, base))
        columns.append(tokens.indices(listed.targets, size, base))
        values.append(listed.values(tokens, size <= MOST_EXACT_STATES))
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
    move_rewards = impulses(path, chain, origins, targets, earned)
    return name, RewardArrays(
        rate, move_rewards, _repeated_move_caveat(path, chain, joined(rows), joined(columns), move_rewards)
    )


def _one_to_a_line(tokens: Tokens, width: int) -> MoveTokens:
    """Locate the rewards in lines of `width` tokens. A state's reward has that state as origin and as target."""
    first = tokens.first
    expected = f"expected `{'state reward' if width == 2 else 'from to reward'}`."
    tokens.refuse(first[tokens.count < width], expected)
    last = last_of_value(tokens, first + width - 1)
    tokens.refuse(first[last < first + tokens.count - 1], expected)
    return MoveTokens(first, first + width - 2, first + width - 1, last)


def _repeated_move_caveat(path: Path, chain: Chain, rows: Array, columns: Array, move_rewards: Array) -> str:
    """Return a caveat if the .tra file lists a rewarded move more often than the reward file does, or else ""."""
    repeats = chain.export.repeats
    if repeats is None:
        return ""
    times_rewarded = values_on_moves(chain, rows, columns, np.ones(len(rows)), "The reward")
    is_ambiguous = (move_rewards != 0) & (times_rewarded < repeats)
    if not is_ambiguous.any():
        return ""
    move = int(np.argmax(is_ambiguous))
    return (
        f"The model lists {repeats[move]} moves {chain.show_move(move)}, and {path} does not say which of them earns "
        "its reward. All of them were taken to earn it, so the result may be too large. If only some of them earn it, "
        "export the model as DRN to get the right mean."
    )


def each_once(path: Path, chain: Chain, rows: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """Drop the rewards that are listed twice, and refuse one that is listed with two different values."""
    _, kept, which = np.unique(rows.astype(np.int64) * len(chain) + columns, return_index=True, return_inverse=True)
    conflicts = values != values[kept][which]
    if conflicts.any():
        k = np.argmax(conflicts)
        ends = " to ".join(chain.states.show([end]) for end in dict.fromkeys((rows[k], columns[k])))
        raise fault(path, None, f"the file gives different rewards for state {ends}. Keep one of them.")
    return rows[kept], columns[kept], values[kept]


def impulses(path: Path, chain: Chain, rows: Array, columns: Array, values: Array) -> Array:
    """Return the reward on each of the chain's moves, given a list in which no pair of states is repeated."""
    move_rewards = values_on_moves(chain, rows, columns, values, "The reward")
    if lost := np.count_nonzero(values) - np.count_nonzero(move_rewards):
        notify(
            f"{path} gives {counted(int(lost), 'reward')} on moves that the model does not have. Such a reward is "
            "never earned."
        )
    return move_rewards
