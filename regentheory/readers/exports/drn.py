"""Reading Storm's direct encoding, the .drn file.

After a heading of sections such as @type and @nr_states, the body has these lines for each state, where the exit rate,
the rewards, the labels and the comment are optional:

* `state 0 !exit_rate [rewards] labels`
* `//[values of the variables]`
* `action name [rewards]`
* `target : value`, for each move.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.expressions import formula
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, Number, parse_number
from regentheory.errors import InputError, counted, listing, notify, quoted
from regentheory.readers.contents import check_states, fault
from regentheory.readers.exports.assembly import check_marks, checker_chain, labelled
from regentheory.readers.exports.exit_rates import rates
from regentheory.readers.exports.kinds import declared_kind
from regentheory.readers.exports.valuations import Valuations
from regentheory.readers.number_arrays import joined, numbers
from regentheory.readers.tokens import Lines, Tokens, check_count, counts, strict_number

# A label, with or without quotes.
_LABEL = re.compile(r'"([^"]+)"|([^\s"]+)')


@dataclass
class _Heading:
    """What the sections before @model declare. A placeholder, such as $0, names a value that the body repeats."""

    kind: str = ""
    size: int = 0
    choices: int | None = None
    parametric: bool = False
    reward_line: str = ""
    placeholders: dict[str, Number] = field(default_factory=dict)

    def reward_names(self, count: int) -> list[str]:
        """Return the names of the rewards, given that each state has `count` of them.

        Storm writes a space after each name, and a name may be empty. An empty or repeated name gets a default.
        """
        names = self.reward_line.split()
        if len(names) < count:
            with_empty_names = re.split("[ \t]", self.reward_line) if names else [""] * count
            if len(with_empty_names) >= count and not any(with_empty_names[count:]):
                names = with_empty_names[:count]
        if count == 1:
            return [name or "reward" for name in names]
        return [name if name and name not in names[:k] else f"reward{k + 1}" for k, name in enumerate(names)]

    def number(self, text: str) -> Number:
        """Read a value, which may be a placeholder or, in a parametric model, a formula."""
        text = text.strip()
        if text in self.placeholders:
            return self.placeholders[text]
        if self.parametric and parse_number(text) is None:
            return formula(text)
        return strict_number(text)


def read_drn(path: Path, kind: str | None, encoding: str | None) -> Chain:
    """Read the chain in a .drn file.

    No array over the states is allocated until the body has been found to hold as many states as the heading declares.
    """
    lines = Lines(path, encoding, "//")
    heading = _read_heading(lines)
    body = _Body(path, heading)
    for tokens in lines.body(":", comments=True):
        body.take(tokens)
    check_count(path, heading.size, body.states, "states")

    moves = joined(body.rows, int), joined(body.columns, int), joined(body.values)
    if not np.bincount(moves[0], minlength=heading.size)[-1] and heading.kind == "dtmc":
        raise lines.fault("the last state has no transition, so the file may be cut short. Export it again.")
    if heading.choices not in (None, heading.size, body.actions):
        found = f"@nr_choices is {heading.choices:,}, but it has {body.actions:,} actions in {heading.size:,} states"
        raise fault(
            path, None, f"{found}. A chain has one action in each state. Export it again, or correct the count."
        )

    states_with_exits, exits = map(joined, body.exits)
    if len(states_with_exits) and (kind or heading.kind) == "ctmc":
        moves = rates(path, heading.size, moves, states_with_exits, exits)
    elif (exits != 1).any():
        notify(f"{path}: the exit rates after ! were left out, since a DTMC has none.")
    chain = labelled(checker_chain(path, body.valuations.states(), moves, heading.kind, kind), body.sets())
    return replace(chain, rewards=body.reward_arrays(chain))


def _read_heading(lines: Lines) -> _Heading:
    heading = _Heading()
    while (line := lines.next()) != "@model":
        key, _, value = (part.strip() for part in line.partition(":"))
        if key == "@type":
            heading.kind = declared_kind(lines.path, value)
        elif key == "@value_type":
            if "interval" in value.lower():
                raise lines.fault("the values are intervals. Export a chain with one value for each transition.")
        elif key == "@parameters":
            heading.parametric = bool(_line_of_names(lines).strip())
        elif key == "@reward_models":
            heading.reward_line = _line_of_names(lines)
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
            raise lines.fault(f"this line should begin a DRN section such as @type or @model, not {quoted(line)}.")
    if not (heading.kind and heading.size):
        raise lines.fault("@type and @nr_states must come before @model.")
    return heading


def _count(lines: Lines, what: str) -> int:
    found = counts(lines.next())
    if len(found) != 1:
        raise lines.fault(f"this line should give the number of {what}.")
    return found[0]


def _line_of_names(lines: Lines) -> str:
    """Return the line after a section's name, which may be blank, or "" if the next section begins there."""
    line = lines.raw() or ""
    if line.lstrip().startswith("@"):
        lines.put_back()
        return ""
    return line


class _Body:
    """Collects the states, moves, labels and rewards of the body. Each list has one array for each block of text.

    In the methods, `first` and `last` are the first and last tokens of some lines, and `states` are their states.
    """

    def __init__(self, path: Path, heading: _Heading) -> None:
        self.path = path
        self.heading = heading
        self.exact = heading.size <= MOST_EXACT_STATES
        # The numbers of states and of actions that have been read.
        self.states = 0
        self.actions = 0
        self.last_state_with_action = -1
        self.rows: list[Array] = []
        self.columns: list[Array] = []
        self.values: list[Array] = []
        self.label_members: dict[str, list[Array]] = {}
        self.valuations = Valuations(path, heading.size)
        # The states that give an exit rate, and those rates.
        self.exits: tuple[list[Array], list[Array]] = ([], [])
        # The names of the rewards, which are known once a line has shown how many there are.
        self.names: list[str] = []
        # For states and for actions: the states that have rewards, and a row of rewards for each.
        self.rewards: dict[str, tuple[list[Array], list[Array]]] = {"state": ([], []), "action": ([], [])}

    def take(self, tokens: Tokens) -> None:
        """Read the next block. The first letter of a line shows whether it is a state, an action or a comment."""
        first = tokens.first
        last = tokens.first + tokens.count - 1
        initials = tokens.initials(tokens.first)
        is_state, is_action, is_comment = (initials == ord(letter) for letter in "sa/")
        state_of = self.states - 1 + np.cumsum(is_state, dtype=np.int32)

        tokens.refuse(
            first[~is_comment & ((tokens.count < 2) | (state_of < 0))],
            "the model should hold `state 0` and its moves, then each later state in the same way.",
        )
        for keyword, line_starts in (("state", first[is_state]), ("action", first[is_action])):
            texts, codes = tokens.distinct(tokens.starts[line_starts], tokens.ends[line_starts])
            is_other_word = np.array([text != keyword for text in texts], bool)[codes]
            tokens.refuse(line_starts[is_other_word], f"this line should begin with `{keyword}`.")

        self._take_states(tokens, first[is_state], last[is_state], state_of[is_state])
        self._take_actions(tokens, first[is_action], last[is_action], state_of[is_action])
        has_valuation = is_comment & (tokens.data[tokens.starts[first] + 2] == ord("[")) & (state_of >= 0)
        self.valuations.take(tokens, has_valuation, state_of)
        moves = ~(is_state | is_action | is_comment)
        self.rows.append(state_of[moves])
        self.columns.append(tokens.indices(first[moves], self.heading.size))
        self.values.append(tokens.numbers(first[moves] + 1, self.exact, last[moves], self.heading.number))

    def _take_states(self, tokens: Tokens, first: Array, last: Array, states: Array) -> None:
        """Read lines `state number !exit_rate [rewards] labels`."""
        written_numbers = tokens.indices(first + 1, self.heading.size)
        tokens.refuse(first[written_numbers != states], "states must come in order from 0.")
        self.states += len(states)

        # `starts` and `ends` bound the bytes of each line that are still to be read.
        token = first + 2
        has_exit_rate = (token <= last) & (tokens.initials(np.minimum(token, last)) == ord("!"))
        token += has_exit_rate
        ends = tokens.ends[last]
        starts = np.where(token <= last, tokens.starts[np.minimum(token, last)], ends)
        if self.heading.parametric:  # An exit rate may be a formula with spaces in it.
            starts = _after_formulas(tokens, first, last, starts, ends)
        if has_exit_rate.any():
            last_of_rate = np.searchsorted(tokens.starts, starts[has_exit_rate]) - 1
            self._take_exit_rates(tokens, first[has_exit_rate] + 2, last_of_rate, states[has_exit_rate])
        starts = self._take_rewards("state", tokens, first, starts, ends, states)

        # The rest of each line holds the labels. Each distinct combination of them is split only once.
        texts, codes = tokens.distinct(starts, ends)
        codes_with_label: dict[str, list[int]] = {}
        for code, text in enumerate(texts):
            for in_quotes, bare in _LABEL.findall(text):
                codes_with_label.setdefault(in_quotes or bare, []).append(code)
        check_marks(tokens.path, self.heading.size, len(self.label_members.keys() | codes_with_label), "labels")
        for name, label_codes in codes_with_label.items():
            self.label_members.setdefault(name, []).append(states[np.isin(codes, label_codes)])

    def _take_exit_rates(self, tokens: Tokens, first: Array, last: Array, states: Array) -> None:
        """Read the exit rates, each of which runs from the ! of its token `first` to its token `last`."""
        starts = tokens.starts[first] + 1
        texts, codes = tokens.distinct(starts, tokens.ends[last])
        # An error names the first line that has the bad text.
        values = numbers(texts, self.heading.number, lambda k: tokens.place(starts[np.argmax(codes == k)]), self.exact)
        self.exits[0].append(states)
        self.exits[1].append(values[codes])

    def _take_actions(self, tokens: Tokens, first: Array, last: Array, states: Array) -> None:
        """Read lines `action name [rewards]`."""
        is_second_action = np.diff(states, prepend=self.last_state_with_action) == 0
        tokens.refuse(first[is_second_action], "a second action in one state means an MDP. Export a chain.")
        self.actions += len(first)
        self.last_state_with_action = int(states.max(initial=self.last_state_with_action))
        ends = tokens.ends[last]
        starts = np.where(first + 2 <= last, tokens.starts[np.minimum(first + 2, last)], ends)
        starts = self._take_rewards("action", tokens, first, starts, ends, states)
        tokens.refuse(first[starts != ends], "this line should read `action name`, with any [rewards] after it.")

    def _take_rewards(self, key: str, tokens: Tokens, first: Array, starts: Array, ends: Array, states: Array) -> Array:
        """Read any `[a, b]` at the bytes `starts`, and return where the rest of each line starts."""
        has_rewards = tokens.data[starts] == ord("[")
        if not has_rewards.any():
            return starts
        first = first[has_rewards]
        opens = starts[has_rewards] + 1
        # Each list ends at the first ] after its opening, which must be on the same line.
        closing = np.append(np.flatnonzero(tokens.data == ord("]")), len(tokens.data))
        closes = closing[np.searchsorted(closing, opens)]
        tokens.refuse(first[closes >= ends[has_rewards]], "the rewards have no closing ].")
        rest = starts.copy()
        rest[has_rewards] = closes + 1

        texts, codes = tokens.distinct(opens, closes)
        if not self.names:
            if texts == [""]:  # PRISM writes [] where there are no rewards.
                return rest
            check_marks(tokens.path, self.heading.size, texts[0].count(",") + 1, "rewards")
            self.names = self.heading.reward_names(texts[codes[0]].count(",") + 1)
        names = self.names
        has_wrong_count = np.array([text.count(",") + 1 != len(names) for text in texts])
        tokens.refuse(
            first[has_wrong_count[codes]],
            f"this line should have {counted(len(names), 'reward')}, as declared under @reward_models.",
        )
        values = numbers(
            ",".join(texts).split(","),
            self.heading.number,
            lambda k: tokens.place(opens[np.argmax(codes == k // len(names))]),
            self.exact,
        )
        self.rewards[key][0].append(states[has_rewards])
        self.rewards[key][1].append(values.reshape(len(texts), -1)[codes].ravel())
        return rest

    def sets(self) -> dict[str, Array]:
        """Return a mask of the states for each label."""
        masks = {name: np.zeros(self.states, dtype=bool) for name in self.label_members}
        for name, parts in self.label_members.items():
            masks[name][joined(parts)] = True
        return masks

    def reward_arrays(self, chain: Chain) -> dict[str, RewardArrays]:
        """Return the rewards by name. A state's reward is a rate, and its action's is earned on each jump out of it."""
        names = self.names or self.heading.reward_line.split()
        tables = []
        check_marks(self.path, len(chain), len(names), "rewards")
        if names and not self.names:
            notify(f"{self.path} declares the rewards {listing(names)}, but gives no values. They were taken to be 0.")
        for states, parts in self.rewards.values():
            values = joined(parts)
            tables.append(np.zeros((len(names), len(chain)), dtype=values.dtype))
            if states:
                tables[-1][:, joined(states)] = values.reshape(-1, len(names)).T

        rewards = {}
        for name, rate, impulse in zip(names, *tables, strict=True):
            if impulse.any():
                rewards[name] = RewardArrays(rate, impulse[chain.origins], self._caveat(chain, name, impulse))
            else:
                rewards[name] = RewardArrays(rate)
        return rewards

    def _caveat(self, chain: Chain, name: str, impulse: Array) -> str:
        """Return a caveat if an action's reward may be an average over jumps that earn different amounts.

        Storm exports one average for all the moves of a state. In a CTMC even one move may be a race between several
        actions.
        """
        if chain.kind == "dtmc" and (np.diff(chain.indptr)[impulse != 0] == 1).all():
            return ""
        return (
            f"{self.path} holds only each state's average jump reward for {quoted(name)}. The means are right, but σ² "
            "and other variances may be too small if a state's jumps earn different amounts in the original model."
        )


def _after_formulas(tokens: Tokens, first: Array, last: Array, starts: Array, ends: Array) -> Array:
    """Move each of the `starts` that is inside parentheses to the first token of its line that is outside them."""
    depth = np.cumsum((tokens.data == ord("(")).astype(np.int32) - (tokens.data == ord(")")))
    depth_at_line = depth[tokens.starts[first]]
    starts = starts.copy()
    for k in np.flatnonzero(depth[starts - 1] != depth_at_line):
        later_starts = tokens.starts[first[k] + 3 : last[k] + 1]
        outside = later_starts[depth[later_starts - 1] == depth_at_line[k]]
        starts[k] = outside[0] if len(outside) else ends[k]
    return starts
