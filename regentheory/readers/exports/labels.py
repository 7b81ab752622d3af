"""Reading a .lab file of labels, and PRISM's .sta file of the variables of each state."""

import re
from pathlib import Path

import numpy as np

from regentheory.chains.numbers import MOST_EXACT_STATES, Array, Number
from regentheory.chains.states import States
from regentheory.errors import counted, listing
from regentheory.readers.contents import fault
from regentheory.readers.exports.assembly import check_marks
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Lines, strict_number

# The declaration of one label in PRISM's format, such as 0="init".
_PRISM_DECLARATION = re.compile(r'\b([0-9]+) ?= ?"([^"]*)"')


def read_labels(path: Path, numbers: range, encoding: str | None) -> dict[str, Array]:
    """Return a mask of the states for each label. `numbers` are the states' numbers in the files."""
    size = len(numbers)
    lines = Lines(path, encoding, "#")
    line = lines.next()
    # `names` maps each token by which the body refers to a label to that label's name. Storm's declaration looks like
    # comments, so the file is then read again from the start.
    if any(comment.upper().startswith("#DECLARATION") for comment in lines.comments):
        lines = Lines(path, encoding, "#")
        names = {name: name for name in _storm_declaration(lines)}
    else:
        names = dict(_PRISM_DECLARATION.findall(line))
        if len(names) < len(set(_PRISM_DECLARATION.findall(line))):
            raise lines.fault("two labels have the same number. Give each label its own number.")
        if _PRISM_DECLARATION.sub("", line).strip():
            raise lines.fault('a label file must begin with names such as 0="init" 1="full", or with #DECLARATION.')
    check_marks(path, size, len(names), "labels")

    row_of_label = {name: index for index, name in enumerate(dict.fromkeys(names.values()))}
    masks = np.zeros((len(row_of_label), size), dtype=bool)
    for tokens in lines.body(":"):
        states = tokens.indices(tokens.first, size, numbers.start)
        # A line holds a state and then its labels.
        labels, line_of_label = tokens.following()
        texts, codes = tokens.distinct(tokens.starts[labels], tokens.ends[labels])
        # The row of `masks` for each label, or -1 if the label was not declared.
        rows = np.array([row_of_label[names[text]] if text in names else -1 for text in texts], dtype=int)[codes]
        tokens.refuse(labels[rows < 0], f"the labels declared are {listing(names) or 'none'}.")
        masks[rows, states[line_of_label]] = True
    return dict(zip(row_of_label, masks, strict=True))


def _storm_declaration(lines: Lines) -> list[str]:
    """Read the names between #DECLARATION and #END."""
    names: list[str] | None = None
    while True:
        lines.skip()
        if (line := lines.raw()) is None:
            break
        for word in line.split():
            if word.upper() == "#DECLARATION":
                names = []
            elif names is not None:
                if word.upper() == "#END":
                    return names
                names.append(word)
    raise lines.fault("#DECLARATION has no #END. Put one after the names of the labels.")


def read_variables(path: Path, numbers: range, encoding: str | None) -> States:
    """Return the states that have these numbers, with the values of their variables."""
    size = len(numbers)
    lines = Lines(path, encoding, "#")
    heading = lines.next()
    names = [name.strip() for name in heading[1:-1].split(",")]
    if heading[:1] + heading[-1:] != "()" or not all(names) or len(set(names)) < len(names):
        raise lines.fault("a state file must begin with the names of the variables, as in (s,busy).")
    check_marks(path, size, len(names), "variables")

    states = []
    values = []
    for tokens in lines.body(":(,)"):
        tokens.refuse(
            tokens.first[tokens.count != len(names) + 1],
            f"this line should hold a state and {counted(len(names), 'value')}.",
        )
        states.append(tokens.indices(tokens.first, size, numbers.start))
        values.append(tokens.numbers(tokens.following()[0], size <= MOST_EXACT_STATES, read=_value))

    listed = joined(states, int)
    if len(listed) != size or not np.bincount(listed, minlength=size).all():
        raise fault(
            path,
            None,
            f"the file must list each of the model's {size:,} states once. "
            "Name the model's own .sta file with `variables=`.",
        )
    table = joined(values).reshape(size, -1)[np.argsort(listed)]
    # Whole numbers are kept as integers, provided that the floats held them exactly.
    if (np.abs(table) < 2**53).all() and (table % 1 == 0).all():
        table = table.astype(np.int64)
    return States(numbers, names, table)


def _value(text: str) -> Number:
    """Read the value of a variable. True and false are 1 and 0."""
    return int(text.lower() == "true") if text.lower() in ("true", "false") else strict_number(text)
