"""Storm's direct encoding, .drn."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.expressions import formula
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, Number, parse_number
from regentheory.errors import InputError, listing, notify, quoted
from regentheory.readers.contents import check_states, fault
from regentheory.readers.exports.assembly import check_marks, checker_chain, labelled
from regentheory.readers.exports.exit_rates import rates
from regentheory.readers.exports.kinds import declared_kind
from regentheory.readers.exports.valuations import Valuations
from regentheory.readers.number_arrays import joined, numbers
from regentheory.readers.tokens import Lines, Words, check_count, counts, strict_number

_LABEL = re.compile(r'"([^"]+)"|([^\s"]+)')


@dataclass
class _Heading:
    kind: str = ""
    size: int = 0
    choices: int | None = None
    parametric: bool = False
    reward_line: str = ""
    placeholders: dict[str, Number] = field(default_factory=dict)

    def reward_names(self, count: int) -> list[str]:
        """The names for `count` rewards, if the line allows so many. A space follows each, and one may be empty."""
        names = self.reward_line.split()
        if len(names) < count:
            spaced = re.split("[ \t]", self.reward_line) if names else [""] * count
            names = spaced[:count] if len(spaced) >= count and not any(spaced[count:]) else names
        if count == 1:
            return [name or "reward" for name in names]
        return [name if name and name not in names[:k] else f"reward{k + 1}" for k, name in enumerate(names)]

    def number(self, text: str) -> Number:
        text = text.strip()
        if text in self.placeholders:
            return self.placeholders[text]
        if self.parametric and parse_number(text) is None:
            return formula(text)
        return strict_number(text)


def read_drn(path: Path, kind: str | None, encoding: str | None) -> Chain:
    """The chain in a DRN file. Nothing is laid out for its states until they have all been found."""
    lines = Lines(path, encoding, "//")
    heading = _heading(lines)
    body = _Body(path, heading)
    for words in lines.body(":", comments=True):
        body.take(words)
    check_count(path, heading.size, body.states, "states")
    moves = joined(body.rows, int), joined(body.columns, int), joined(body.values)
    if not np.bincount(moves[0], minlength=heading.size)[-1] and heading.kind == "dtmc":
        raise lines.fault("its last state has no transition, so it may be cut short. Export it again.")
    if heading.choices not in (None, heading.size, body.actions):
        found = f"@nr_choices is {heading.choices:,}, but it has {body.actions:,} actions in {heading.size:,} states"
        raise fault(path, None, f"{found}. A chain has one in each; export it again, or mend the count.")
    timed, exits = map(joined, body.exits)
    if len(timed) and (kind or heading.kind) == "ctmc":
        moves = rates(path, heading.size, moves, timed, exits)
    elif (exits != 1).any():
        notify(f"{path}: left out the exit rates after !, since a DTMC has none.")
    chain = labelled(checker_chain(path, body.valuations.states(), moves, heading.kind, kind), body.sets())
    return replace(chain, rewards=body.reward_arrays(chain))


def _heading(lines: Lines) -> _Heading:
    heading = _Heading()
    while (line := lines.next()) != "@model":
        key, _, value = (part.strip() for part in line.partition(":"))
        if key == "@type":
            heading.kind = declared_kind(lines.path, value)
        elif key == "@value_type":
            if "interval" in value.lower():
                raise lines.fault("its values are intervals; export a chain with one value for each transition.")
        elif key == "@parameters":
            heading.parametric = bool(_names(lines).strip())
        elif key == "@reward_models":
            heading.reward_line = _names(lines)
        elif key == "@nr_states":
            size = _count(lines, "states")
            heading.size = check_states(lines.path, lines.number, size)
        elif key == "@nr_choices":
            heading.choices = _count(lines, "choices")
        elif key.startswith("$"):
            try:
                heading.placeholders[key] = heading.number(value)
            except InputError as error:
                raise lines.fault(str(error)) from None
        elif key != "@placeholders":
            raise lines.fault(f"expected a DRN section such as @type or @model, not {quoted(line)}.")
    if not (heading.kind and heading.size):
        raise lines.fault("@type and @nr_states must come before @model.")
    return heading


def _count(lines: Lines, what: str) -> int:
    found = counts(lines.next())
    if len(found) != 1:
        raise lines.fault(f"expected the number of {what}.")
    return found[0]


def _names(lines: Lines) -> str:
    """The line after a section's name, which counts even if it is blank."""
    line = lines.raw() or ""
    if line.lstrip().startswith("@"):
        lines.put_back()
        return ""
    return line


class _Body:
    """The states read so far."""

    def __init__(self, path: Path, heading: _Heading) -> None:
        self.path = path
        self.heading = heading
        self.exact = heading.size <= MOST_EXACT_STATES
        self.states = 0
        self.actions = 0
        self.acted = -1
        self.rows: list[Array] = []
        self.columns: list[Array] = []
        self.values: list[Array] = []
        self.members: dict[str, list[Array]] = {}
        self.valuations = Valuations(path, heading.size)
        self.exits: tuple[list[Array], list[Array]] = ([], [])  # the states that give an exit rate, and those rates
        self.names: list[str] = []
        # For states and for actions: the states that have rewards, and a row of rewards for each.
        self.rewards: dict[str, tuple[list[Array], list[Array]]] = {"state": ([], []), "action": ([], [])}

    def take(self, words: Words) -> None:
        first = words.first
        last = words.first + words.count - 1
        initials = words.initials(words.first)
        is_state, is_action, is_remark = (initials == ord(letter) for letter in "sa/")
        state_of = self.states - 1 + np.cumsum(is_state, dtype=np.int32)
        words.refuse(first[~is_remark & ((words.count < 2) | (state_of < 0))], "expected `state 0`, then its moves.")
        for key, chosen in (("state", first[is_state]), ("action", first[is_action])):
            texts, codes = words.distinct(words.starts[chosen], words.ends[chosen])
            words.refuse(chosen[np.array([text != key for text in texts], bool)[codes]], f"expected `{key}`.")
        self._states(words, first[is_state], last[is_state], state_of[is_state])
        self._actions(words, first[is_action], last[is_action], state_of[is_action])
        valued = is_remark & (words.data[words.starts[first] + 2] == ord("[")) & (state_of >= 0)
        self.valuations.take(words, valued, state_of)
        moves = ~(is_state | is_action | is_remark)
        self.rows.append(state_of[moves])
        self.columns.append(words.indices(first[moves], self.heading.size))
        self.values.append(words.numbers(first[moves] + 1, self.exact, last[moves], self.heading.number))

    def _states(self, words: Words, first: Array, last: Array, states: Array) -> None:
        words.refuse(first[words.indices(first + 1, self.heading.size) != states], "states must come in order from 0.")
        self.states += len(states)
        word = first + 2
        timed = (word <= last) & (words.initials(np.minimum(word, last)) == ord("!"))
        word += timed
        ends = words.ends[last]
        starts = np.where(word <= last, words.starts[np.minimum(word, last)], ends)
        if self.heading.parametric:  # an exit rate may be a formula with spaces
            starts = _after_formulas(words, first, last, starts, ends)
        if timed.any():
            self._exits(words, first[timed] + 2, np.searchsorted(words.starts, starts[timed]) - 1, states[timed])
        starts = self._rewards("state", words, first, starts, ends, states)
        texts, codes = words.distinct(starts, ends)
        holders: dict[str, list[int]] = {}
        for code, text in enumerate(texts):
            for in_quotes, bare in _LABEL.findall(text):
                holders.setdefault(in_quotes or bare, []).append(code)
        check_marks(words.path, self.heading.size, len(self.members.keys() | holders), "labels")
        for name, held in holders.items():
            self.members.setdefault(name, []).append(states[np.isin(codes, held)])

    def _exits(self, words: Words, first: Array, last: Array, states: Array) -> None:
        starts = words.starts[first] + 1
        texts, codes = words.distinct(starts, words.ends[last])
        values = numbers(texts, self.heading.number, lambda k: words.place(starts[np.argmax(codes == k)]), self.exact)
        self.exits[0].append(states)
        self.exits[1].append(values[codes])

    def _actions(self, words: Words, first: Array, last: Array, states: Array) -> None:
        again = np.diff(states, prepend=self.acted) == 0
        words.refuse(first[again], "a second action in one state means an MDP; export a chain.")
        self.actions += len(first)
        self.acted = int(states.max(initial=self.acted))
        ends = words.ends[last]
        starts = np.where(first + 2 <= last, words.starts[np.minimum(first + 2, last)], ends)
        starts = self._rewards("action", words, first, starts, ends, states)
        words.refuse(first[starts != ends], "expected `action name`, and perhaps [rewards].")

    def _rewards(self, key: str, words: Words, first: Array, starts: Array, ends: Array, states: Array) -> Array:
        """Take any `[a, b]` at `starts`, and return where the rest of each line starts."""
        held = words.data[starts] == ord("[")
        if not held.any():
            return starts
        first = first[held]
        opens = starts[held] + 1
        closing = np.append(np.flatnonzero(words.data == ord("]")), len(words.data))
        closes = closing[np.searchsorted(closing, opens)]
        words.refuse(first[closes >= ends[held]], "the rewards have no closing ].")
        rest = starts.copy()
        rest[held] = closes + 1
        texts, codes = words.distinct(opens, closes)
        if not self.names:
            if texts == [""]:  # PRISM writes [] where there are no rewards
                return rest
            check_marks(words.path, self.heading.size, texts[0].count(",") + 1, "rewards")
            self.names = self.heading.reward_names(texts[codes[0]].count(",") + 1)
        names = self.names
        misfit = np.array([text.count(",") + 1 != len(names) for text in texts])
        words.refuse(first[misfit[codes]], f"expected {len(names)} reward(s), as under @reward_models.")
        values = numbers(
            ",".join(texts).split(","),
            self.heading.number,
            lambda k: words.place(opens[np.argmax(codes == k // len(names))]),
            self.exact,
        )
        self.rewards[key][0].append(states[held])
        self.rewards[key][1].append(values.reshape(len(texts), -1)[codes].ravel())
        return rest

    def sets(self) -> dict[str, Array]:
        masks = {name: np.zeros(self.states, dtype=bool) for name in self.members}
        for name, parts in self.members.items():
            masks[name][joined(parts)] = True
        return masks

    def reward_arrays(self, chain: Chain) -> dict[str, RewardArrays]:
        """A state's reward is a rate, and its action's is earned on each jump out of it."""
        names = self.names or self.heading.reward_line.split()
        tables = []
        check_marks(self.path, len(chain), len(names), "rewards")
        if names and not self.names:
            notify(f"{self.path} declares the rewards {listing(names)}, but gives no values; took them to be 0.")
        for states, parts in self.rewards.values():
            values = joined(parts)
            tables.append(np.zeros((len(names), len(chain)), dtype=values.dtype))
            if states:
                tables[-1][:, joined(states)] = values.reshape(-1, len(names)).T
        return {
            name: RewardArrays(rate, impulse[chain.origins], self._caveat(chain, name, impulse))
            if impulse.any()
            else RewardArrays(rate)
            for name, rate, impulse in zip(names, *tables, strict=True)
        }

    def _caveat(self, chain: Chain, name: str, impulse: Array) -> str:
        """Storm averages over a state's moves. In a CTMC even one move may be a race between several actions."""
        if chain.kind == "dtmc" and (np.diff(chain.indptr)[impulse != 0] == 1).all():
            return ""
        return (
            f"{self.path} holds each state's average jump reward for {quoted(name)}. Means are right; but if a "
            "state's jumps earn different amounts in the model, σ² and other spreads may be too small."
        )


def _after_formulas(words: Words, first: Array, last: Array, starts: Array, ends: Array) -> Array:
    """Move each start past any brackets that are still open there."""
    depth = np.cumsum((words.data == ord("(")).astype(np.int32) - (words.data == ord(")")))
    starts = starts.copy()
    for k in np.flatnonzero(depth[starts - 1] != depth[words.starts[first]]):
        later = words.starts[first[k] + 3 : last[k] + 1]
        starts[k] = next(iter(later[depth[later - 1] == depth[words.starts[first[k]]]]), ends[k])
    return starts
