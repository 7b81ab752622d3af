"""From a file to a model: a chain if its states can be listed, and otherwise a step model."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from regentheory.chains.chain import Chain, differentiated, evaluated
from regentheory.chains.language import Language
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.step_model import Model, StepModel
from regentheory.errors import InputError, listing, notify, option, recorded, silenced
from regentheory.readers.account import Account
from regentheory.readers.contents import text_blocks
from regentheory.readers.prism.exploring import explore
from regentheory.readers.prism.grammar import parse_file
from regentheory.readers.prism.initial import Box, initial_boxes, states_in
from regentheory.readers.prism.language import ProgramLanguage, explained
from regentheory.readers.prism.listed import chain_of
from regentheory.readers.prism.program import INT_RANGE, Program, checked_program
from regentheory.readers.prism.scope import MissingConstant
from regentheory.readers.prism.successors import Successors, TooLarge
from regentheory.readers.prism.tree import Fault
from regentheory.readers.prism.values import TooLong

MOST_CHARACTERS = 20_000_000
MOST_STATES = 10_000_000
MOST_MOVES = 100_000_000
MOST_UNBOUNDED_STATES = 500_000  # if a variable has no range, as the model is then most likely infinite
MOST_EXACT_MOVES = 1_000_000

_OTHER_KINDS = {
    "an MDP": "mdp|nondeterministic|pomdp|ctmdp|imdp|lts",
    "a timed automaton": "pta|popta",
    "a game": "smg|stpg|csg|tptg",
    "a Markov automaton": "ma",
}


def read_program(path: Path, kind: str | None, encoding: str | None, at: Mapping[str, object]) -> Model:
    """The model in a file. `at` gives its constants their values."""
    account = Account(str(path), "a PRISM program")
    with explained(str(path)), recorded(account.notes):
        program = checked_program(str(path), parse_file(_text(path, encoding)), kind, _given(at))
        model = _model(program)
    if isinstance(model, StepModel):
        return model
    changed = [name for name, item in program.scope.constants.items() if item.value is not None and name in at]
    named = {"variables": model.states.variables, "labels": model.sets, "rewards": model.rewards}
    for what, names in (named | {"new values for": changed}).items():
        if names:
            account.remark(f"{what} {listing(names, 40)}")
    return replace(model, reading=account.reading(model.kind.upper(), model.states))


def _given(at: Mapping[str, object]) -> dict[str, object]:
    if not isinstance(at, Mapping) or any(value is None for value in at.values()):
        raise InputError(f'{option("at")} takes a dict of names and values, as in {{"N": 16}}.')
    return {str(name): value for name, value in at.items()}


def _text(path: Path, encoding: str | None) -> str:
    text = ""
    for _, block in text_blocks(path, encoding, quiet=True):  # only comments can be other than ASCII
        text += block
        if len(text) > MOST_CHARACTERS:
            raise Fault(f"it has more than {MOST_CHARACTERS:,} characters, which is the limit for a program.")
    bare = re.sub(r"//.*", "", text)
    others = {what: rf"^[ \t]*({words})\b(?!\s*[-+*/:=<>&|;!?),'])" for what, words in _OTHER_KINDS.items()}
    others["a timed automaton"] += r"|:[ \t]*clock[ \t]*;"
    for what, pattern in others.items():
        found = re.search(pattern, bare, re.MULTILINE)
        if found and not re.search(r"^[ \t]*(dtmc|ctmc|probabilistic|stochastic)\b", bare, re.MULTILINE):
            raise Fault(
                f"this is {what}, and only a dtmc or a ctmc is a Markov chain. Settle its choices with "
                "probabilities or rates, and declare it one of those.",
                bare.count("\n", 0, found.start()) + 1,
            )
    return text


def _model(program: Program) -> Model:
    is_unbounded = any((item.low, item.high) == INT_RANGE for item in program.variables)
    most = MOST_EXACT_STATES if program.open else MOST_UNBOUNDED_STATES if is_unbounded else MOST_STATES
    boxes = initial_boxes(program, most)
    count = sum(math.prod(map(len, box)) for box in boxes)
    language = ProgramLanguage(program, count > 1, partial(_reopened, program, boxes))
    try:
        if count > most:
            raise TooLarge(f"more than {most:,} initial states")
        chain = _listed(program, boxes, most)
    except TooLarge as reason:
        program.scope.require(program.open, f"a model with {reason}")
        advice = ", and a variable with no range" if is_unbounded else ""
        language.too_large = f"{program.source} has {reason}{advice}."
        start = tuple(values[0] for values in boxes[0])
        return StepModel(language.step, start if len(start) > 1 else start[0], program.kind, language=language)
    constants = [name for name in program.scope.constants if name not in program.scope.meaning(name).open]
    slopes = {name: partial(_slope, language, chain.indptr, chain.indices, name) for name in constants}
    return replace(chain, language=language, slopes=slopes)


def _listed(program: Program, boxes: list[Box], most_states: int) -> Chain:
    """In floats first, which is quick; then exactly, if the chain is small enough for the exact arithmetics."""
    successors = Successors(program, exact=bool(program.open))
    starts = [successors.keys.key(state) for state in states_in(boxes)]
    found = explore(successors, starts, most_states, MOST_MOVES)
    if not successors.exact and len(found.keys) <= MOST_EXACT_STATES and len(found.targets) <= MOST_EXACT_MOVES:
        try:
            exact = Successors(program, exact=True)
            return chain_of(exact, explore(exact, starts, most_states, MOST_MOVES), starts)
        except TooLong as fault:
            notify(f"{fault.within(program.source)} So the model's numbers are rounded to doubles.")
    return chain_of(successors, found, starts)


def _reopened(program: Program, boxes: list[Box], constant: str) -> Chain:
    """The chain with a constant as a symbol, for a derivative."""
    with explained(program.source), silenced():
        try:
            opened = checked_program(program.source, program.file, program.kind, program.scope.at | {constant: None})
        except MissingConstant as fault:
            raise Fault(
                f"{constant} decides something here (a range, a condition, an update, min, max or a rounding), so "
                "there is no derivative in it. Compare the results at several of its values instead.",
                fault.line,
            ) from None
        try:
            chain = _listed(opened, boxes, MOST_STATES)
        except TooLarge as reason:
            raise Fault(f"with {constant} as a symbol, it has {reason}.") from None
    return replace(chain, language=ProgramLanguage(opened, False, partial(_reopened, opened, boxes)))


def _slope(language: Language, indptr: Array, indices: Array, constant: str) -> Array:
    """The derivative of the chain's weights in a constant, at its value."""
    opened, number = language.opened(constant) or (None, None)
    assert opened is not None
    if not (np.array_equal(opened.indptr, indptr) and np.array_equal(opened.indices, indices)):
        raise InputError(
            f"At {constant} = {number} some move has the weight 0, so the chain changes its shape there. "
            "Take the derivative at a value where every move is possible."
        )
    return evaluated(differentiated(opened.weights, constant), {constant: number})
