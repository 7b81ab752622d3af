"""What a model is: its states, moves, holding times and rewards, with the numbers as the user gave them.

- `chain.py` describes a finite chain, and `step_model.py` a model whose states are never listed.
- `building.py` and `validation.py` make a chain from a matrix, and `holding.py` has the laws of holding times.
- `states.py` and `numbers.py` read labels and numbers.
- `rewards.py` and `sets.py` evaluate a user's rewards and sets, whose names `names.py` explains. `unlisted.py` does the
  same for a program that is too large to list.
- `expressions.py` is the small language in which rewards and sets are written, and `structure.py` turns them into the
  trees of `terms.py`.
"""

from regentheory.chains.chain import Chain, RewardArrays, has_variances
from regentheory.chains.comparisons import is_quoted, spelling, variable_of
from regentheory.chains.expressions import Expression, formula
from regentheory.chains.holding import Law
from regentheory.chains.language import NO_JUMP, ActionImpulse, Language, StateFunction
from regentheory.chains.numbers import (
    Array,
    Number,
    floats,
    frozen,
    given_array,
    given_number,
    is_expression,
    objects,
    parse_number,
    ranges,
    to_float,
)
from regentheory.chains.outputs import checked_outputs, naming_output
from regentheory.chains.rewards import Reward, in_states, state_values
from regentheory.chains.sets import listed_labels, members_among, state_set
from regentheory.chains.states import Label, States, as_label, by_variables, parse_label, show_label, split_list
from regentheory.chains.step_model import Model, StepModel, enumerated
from regentheory.chains.structure import listed_term, unlisted_term
from regentheory.chains.terms import Term
from regentheory.chains.unlisted import program_rule

# These are the names that regenmc may import.
__all__ = [
    "NO_JUMP",
    "ActionImpulse",
    "Array",
    "Chain",
    "Expression",
    "Label",
    "Language",
    "Law",
    "Model",
    "Number",
    "Reward",
    "RewardArrays",
    "StateFunction",
    "States",
    "StepModel",
    "Term",
    "as_label",
    "by_variables",
    "checked_outputs",
    "enumerated",
    "floats",
    "formula",
    "frozen",
    "given_array",
    "given_number",
    "has_variances",
    "in_states",
    "is_expression",
    "is_quoted",
    "listed_labels",
    "listed_term",
    "members_among",
    "naming_output",
    "objects",
    "parse_label",
    "parse_number",
    "program_rule",
    "ranges",
    "show_label",
    "spelling",
    "split_list",
    "state_set",
    "state_values",
    "to_float",
    "unlisted_term",
    "variable_of",
]  # fmt: skip
