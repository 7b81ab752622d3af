"""Read a PRISM file as a model: a `Chain` if its states can be listed, and otherwise a `StepModel`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.language import Language, Opened
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.slopes import Jacobian, Slope
from regentheory.chains.step_model import Model, StepModel
from regentheory.errors import InputError, listing, notify, option, recorded, silenced
from regentheory.readers.account import Account
from regentheory.readers.contents import text_blocks
from regentheory.readers.prism import notices
from regentheory.readers.prism.columns import deadlocks
from regentheory.readers.prism.exploring import explore
from regentheory.readers.prism.grammar import parse_file
from regentheory.readers.prism.initial import Box, initial_boxes, size_of, states_in
from regentheory.readers.prism.language import ProgramLanguage, naming_file
from regentheory.readers.prism.listed import chain_of
from regentheory.readers.prism.program import INT_RANGE, Program, checked_program
from regentheory.readers.prism.scope import MissingConstant
from regentheory.readers.prism.successors import Successors, TooLarge
from regentheory.readers.prism.tree import Fault
from regentheory.readers.prism.values import TooLong

# A longer file is refused.
MOST_CHARACTERS = 20_000_000
# A model with more states is simulated without being listed.
MOST_STATES = 10_000_000
# So is a model with more moves.
MOST_MOVES = 100_000_000
# The limit on states is lower if a variable has no range, because such a model is most likely infinite.
MOST_UNBOUNDED_STATES = 500_000
# The weights of a model with more moves are rounded to doubles.
MOST_EXACT_MOVES = 1_000_000

# The keywords that declare the kinds of model that are not Markov chains.
_OTHER_KINDS = {
    "an MDP": "mdp|nondeterministic|pomdp|ctmdp|imdp|lts",
    "a timed automaton": "pta|popta",
    "a game": "smg|stpg|csg|tptg",
    "a Markov automaton": "ma",
}


def read_program(path: Path, kind: str | None, encoding: str | None, at: Mapping[str, object]) -> Model:
    """Read the model in a file. `at` gives values to its constants."""
    source = str(path)
    account = Account(source, "a PRISM program")
    with naming_file(source), recorded(account.notes):
        text = _text(path, encoding)
        _refuse_other_kinds(text)
        program = checked_program(source, parse_file(text), kind, _given_values(at))
        notices.note_rounded_constants(program)
        model = _model(program)
    if isinstance(model, StepModel):
        return model

    replaced = [name for name, item in program.scope.constants.items() if item.value is not None and name in at]
    contents = {
        "variables": model.states.variables,
        "labels": model.sets,
        "rewards": model.rewards,
        "new values for": replaced,
    }
    for what, names in contents.items():
        if names:
            account.remark(f"{what} {listing(names, 40)}")
    return replace(model, reading=account.reading(model.kind.upper(), model.states))


def _given_values(at: Mapping[str, object]) -> dict[str, object]:
    if not isinstance(at, Mapping) or any(value is None for value in at.values()):
        raise InputError(f'{option("at")} takes a dict of names and values, as in {{"N": 16}}.')
    return {str(name): value for name, value in at.items()}


def _text(path: Path, encoding: str | None) -> str:
    text = ""
    # Only comments can hold anything but ASCII, so a guess at the encoding needs no notice.
    for _, block in text_blocks(path, encoding, quiet=True):
        text += block
        if len(text) > MOST_CHARACTERS:
            raise Fault(f"the program has more than {MOST_CHARACTERS:,} characters, which is the limit.")
    return text


def _refuse_other_kinds(text: str) -> None:
    """Name the kind of a model that is not a Markov chain, before the parser reports a mere syntax error."""
    code = re.sub(r"//.*", "", text)
    if re.search(r"^[ \t]*(dtmc|ctmc|probabilistic|stochastic)\b", code, re.MULTILINE):
        return
    for what, keywords in _OTHER_KINDS.items():
        # A keyword begins a line. If an operator follows, it is only a variable with the same name.
        pattern = rf"^[ \t]*({keywords})\b(?!\s*[-+*/:=<>&|;!?),'])"
        if what == "a timed automaton":
            pattern += r"|:[ \t]*clock[ \t]*;"
        found = re.search(pattern, code, re.MULTILINE)
        if found:
            raise Fault(
                f"this is {what}, and only a dtmc or a ctmc is a Markov chain. Replace its nondeterministic choices "
                "with probabilities or rates, and declare it a dtmc or a ctmc.",
                code.count("\n", 0, found.start()) + 1,
            )


def _model(program: Program) -> Model:
    """List the program if it is small enough, and otherwise make a step model of it."""
    is_unbounded = any((variable.low, variable.high) == INT_RANGE for variable in program.variables)
    most_states = MOST_UNBOUNDED_STATES if is_unbounded else MOST_STATES
    if program.open_constants:
        most_states = MOST_EXACT_STATES

    boxes = initial_boxes(program, most_states)
    start_count = sum(map(size_of, boxes))
    language = ProgramLanguage(program, start_count > 1, partial(_reopened, program, boxes, None))
    try:
        if start_count > most_states:
            raise TooLarge(f"more than {most_states:,} initial states")
        chain = _listed(program, boxes, most_states)
    except TooLarge as reason:
        program.scope.require(program.open_constants, f"a model with {reason}")
        likely_cause = ", and a variable with no range" if is_unbounded else ""
        language.too_large = f"{program.source} has {reason}{likely_cause}."
        start = tuple(values[0] for values in boxes[0])
        return StepModel(language.step, start if len(start) > 1 else start[0], program.kind, language=language)

    language.reopen = partial(_reopened, program, boxes, chain.indices)
    scope = program.scope
    with_values = [name for name in scope.constants if name not in scope.meaning(name).open_constants]
    slopes = {name: partial(_slope, language, name) for name in with_values}
    return replace(chain, language=language, slopes=slopes)


def _listed(program: Program, boxes: list[Box], most_states: int) -> Chain:
    """Search in doubles, which is quick. If the chain is small enough for exact arithmetic, search again exactly."""
    successors = Successors(program, exact=bool(program.open_constants))
    starts = [successors.keys.key(state) for state in states_in(boxes)]
    try:
        found = explore(successors, starts, most_states, MOST_MOVES)
    except TooLarge as reason:
        _give_notices(successors, successors.keys.states(reason.sample))
        raise

    is_small = len(found.keys) <= MOST_EXACT_STATES and len(found.targets) <= MOST_EXACT_MOVES
    if is_small and not successors.exact:
        try:
            exact = Successors(program, exact=True)
            return chain_of(exact, explore(exact, starts, most_states, MOST_MOVES), starts)
        except TooLong as fault:
            notify(f"{fault.within(program.source)} The model's numbers are therefore rounded to doubles.")
    return chain_of(successors, found, starts)


def _give_notices(successors: Successors, sample: Array) -> None:
    """Give the notices of a listed chain for one that is too large, as far as a sample of its states shows them."""
    program = successors.program
    notices.note_overlaps(program, sample)
    notices.note_deadlocks(program, sample[deadlocks(program, sample)], is_listed=False)
    notices.note_scaled_sums(program, successors.scaled_sums)
    notices.note_rounding(program, sample)


def _reopened(program: Program, boxes: list[Box], targets: Array | None, constants: frozenset[str]) -> Opened:
    """List the program once more, with all these constants nudged. `targets` are those of the chain's own moves."""
    with naming_file(program.source), silenced():
        nudged, refusals = _nudged_where_possible(program, constants)
        if not nudged.scope.nudged:
            return Opened(None, {}, refusals)
        try:
            chain = _listed(nudged, boxes, MOST_STATES)
        except TooLarge as reason:
            raise Fault(f"with its constants kept as symbols, the model has {reason}.") from None
        if targets is None or not np.array_equal(chain.indices, targets):
            raise Fault("a rate is too small for doubles, so the model cannot be differentiated. Scale the model.")

    for name in nudged.scope.adding_moves:
        refusals[name] = InputError(
            f"At this value of {name} some move has the weight 0, so the chain changes its shape there. "
            "Take the derivative at a value where every move is possible."
        )
    return Opened(Jacobian(chain.weights), dict(chain.rewards.items()), refusals)


def _nudged_where_possible(program: Program, constants: frozenset[str]) -> tuple[Program, dict[str, InputError]]:
    """Check the program with those constants nudged that decide nothing, and return a refusal for each other one."""
    refusals: dict[str, InputError] = {}

    def refuse(names: frozenset[str], line: int | None) -> None:
        for name in names:
            message = (
                f"{name} is used in a range, a condition, an update, min, max or a rounding, so there is no "
                "derivative in it. Compare the results at several of its values instead."
            )
            refusals[name] = Fault(message, line).within(program.source)

    for name in constants:
        if program.scope.constants[name].type == "bool":
            refuse(frozenset([name]), program.scope.constants[name].line)
    while True:
        remaining = constants.difference(refusals)
        try:
            return checked_program(program.source, program.file, program.kind, program.scope.at, remaining), refusals
        except MissingConstant as fault:
            if fault.constants.isdisjoint(remaining):
                raise
            refuse(fault.constants & remaining, fault.line)


def _slope(language: Language, constant: str) -> Slope:
    """The derivative of the chain's weights with respect to a constant."""
    opened = language.opened([constant])
    if constant in opened.refusals:
        raise opened.refusals[constant]
    assert opened.weights is not None
    return opened.weights.slope(constant)
