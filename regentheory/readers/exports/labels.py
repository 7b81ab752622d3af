"""A checker's .lab file of labels, and PRISM's .sta file of state variables."""

import re
from pathlib import Path

import numpy as np

from regentheory.chains.numbers import MOST_EXACT_STATES, Array, Number
from regentheory.chains.states import States
from regentheory.errors import listing
from regentheory.readers.contents import fault
from regentheory.readers.exports.assembly import check_marks
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Lines, strict_number

_DECLARED = re.compile(r'\b([0-9]+) ?= ?"([^"]*)"')


def read_labels(path: Path, numbers: range, encoding: str | None) -> dict[str, Array]:
    """A mask of the states for each label, from PRISM's form or Storm's."""
    size = len(numbers)
    lines = Lines(path, encoding, "#")
    line = lines.next()
    if any(comment.upper().startswith("#DECLARATION") for comment in lines.comments):
        lines = Lines(path, encoding, "#")
        names = {name: name for name in _declaration(lines)}
    else:
        names = dict(_DECLARED.findall(line))
        if len(names) < len(set(_DECLARED.findall(line))):
            raise lines.fault("two labels have the same number; give each its own.")
        if _DECLARED.sub("", line).strip():
            raise lines.fault('a label file begins with names such as 0="init" 1="full", or with #DECLARATION.')
    check_marks(path, size, len(names), "labels")
    order = {name: index for index, name in enumerate(dict.fromkeys(names.values()))}
    marks = np.zeros((len(order), size), dtype=bool)
    for words in lines.body(":"):
        states = words.indices(words.first, size, numbers.start)
        (rest, line_of) = words.following()
        texts, codes = words.distinct(words.starts[rest], words.ends[rest])
        which = np.array([order[names[text]] if text in names else -1 for text in texts], dtype=int)[codes]
        words.refuse(rest[which < 0], f"the labels declared are {listing(names) or 'none'}.")
        marks[which, states[line_of]] = True
    return dict(zip(order, marks, strict=True))


def _declaration(lines: Lines) -> list[str]:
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
    raise lines.fault("#DECLARATION has no #END; put one after the names of the labels.")


def read_variables(path: Path, numbers: range, encoding: str | None) -> States:
    """The states that have these numbers, with the values of their variables."""
    size = len(numbers)
    lines = Lines(path, encoding, "#")
    heading = lines.next()
    names = [name.strip() for name in heading[1:-1].split(",")]
    if heading[:1] + heading[-1:] != "()" or not all(names) or len(set(names)) < len(names):
        raise lines.fault("a state file begins with the names of the variables, as in (s,busy).")
    check_marks(path, size, len(names), "variables")
    states = []
    values = []
    for words in lines.body(":(,)"):
        words.refuse(words.first[words.count != len(names) + 1], f"expected a state and {len(names)} value(s).")
        states.append(words.indices(words.first, size, numbers.start))
        values.append(words.numbers(words.following()[0], size <= MOST_EXACT_STATES, read=_value))
    listed = joined(states, int)
    if len(listed) != size or not np.bincount(listed, minlength=size).all():
        raise fault(path, None, f"it must list each of the model's {size:,} states once. Name its own `variables=`.")
    table = joined(values).reshape(size, -1)[np.argsort(listed)]
    if (np.abs(table) < 2**53).all() and (table % 1 == 0).all():
        table = table.astype(np.int64)
    return States(numbers, names, table)


def _value(text: str) -> Number:
    return int(text.lower() == "true") if text.lower() in ("true", "false") else strict_number(text)
