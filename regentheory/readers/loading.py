"""Loading a model from a file of any supported format, a data frame, a Python file or the name of a built-in."""

import os
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from regentheory.chains.building import Entries, entries_of
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import given_array
from regentheory.chains.origin import Origin, with_origin
from regentheory.chains.step_model import Model, StepModel, model_at, with_arguments
from regentheory.chains.validation import KINDS, chain_from_entries
from regentheory.errors import InputError, listing, one_of, option, quoted, recorded
from regentheory.models.naming import BUILT_IN, built_in
from regentheory.readers.account import Account
from regentheory.readers.arrays import read_array
from regentheory.readers.contents import container, existing, fault, is_file, opening, suffix
from regentheory.readers.exports.companions import REWARD_SUFFIXES
from regentheory.readers.exports.drn import read_drn
from regentheory.readers.exports.transitions import read_tra
from regentheory.readers.matrices.frames import frame_chain
from regentheory.readers.matrices.margins import MOST_STATES_WITH_MARGINS, WrittenMatrix
from regentheory.readers.matrices.models import chain_of, find_model, with_reading
from regentheory.readers.matrix_market import BANNER, read_matrix_market
from regentheory.readers.python_files import called_at, python_file, python_object, running
from regentheory.readers.tables.frames import is_frame
from regentheory.readers.tables.opening import TABLE_FORMS, laid_out
from regentheory.readers.tables.options import ColumnsLike, TableOptions, WhereLike, filters_given, roles_given
from regentheory.typing import MatrixKind, NumberLike, PathLike, Source

# How the `Reading` of a result describes each format that is not a table.
_LAYOUTS = {
    "tra": "a model checker's transitions",
    "drn": "Storm's direct encoding",
    "mtx": "a Matrix Market matrix",
    "npy": "a NumPy matrix",
    "npz": "a NumPy or SciPy matrix",
    "py": "a Python object",
}
# The start of a program in the PRISM language: any comments, the type of the model, and a declaration.
_PROGRAM = r"(?://.*\n\s*)*+(dtmc|ctmc|mdp|probabilistic|stochastic)\s+(//|(const|module|formula|global)\s)"


def load(
    source: Source,
    *,
    kind: MatrixKind | None = None,
    transpose: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    labels: PathLike | None = None,
    variables: PathLike | None = None,
    rewards: Iterable[PathLike] = (),
    columns: ColumnsLike | None = None,
    where: WhereLike | None = None,
    at: Mapping[str, NumberLike] | None = None,
) -> Model:
    """A model from a file, a data frame, or the name of a built-in.

    Parameters
    ----------
    source : str, path or data frame
        A built-in such as "queue:capacity=14", a file, "file.py:name" for an object in a Python file, or a frame.
        A program in the PRISM language gives a chain, or a step model if its states are too many to list.
    kind : {"dtmc", "ctmc", "weights"}, optional
        Whether the numbers are probabilities, rates, or weights to be scaled, where the file does not show it.
    transpose : bool
        Whether the matrix holds the moves out of each state in a column.
    encoding, separator, decimal : str, optional
        A text file's encoding, the mark between its cells, and its decimal mark. Each is detected if omitted.
    sheet : str or int, optional
        The sheet of a workbook, or the array of a .npz file.
    labels : path or "text", optional
        The .lab file that goes with a .tra file; or "text", to keep a table's labels as they are written.
    variables : path, optional
        The .sta file that goes with a .tra file.
    rewards : iterable of paths
        The reward files that go with a .tra file.
    columns : dict or str, optional
        The heading or position of the column in each role, as in ``{"from": "old", "to": "new"}``.
    where : dict or str, optional
        Keep only the rows that have these values in these columns.
    at : dict, optional
        Values for named parameters, a program's constants, or the arguments of a built-in or a Python function.

    Returns
    -------
    Chain or StepModel
        A chain read from a file says in its `reading` what the file was taken for.

    Examples
    --------
    >>> import regentheory as rt
    >>> rt.load("queue:capacity=2")
    <Chain: ctmc, 4 moves between 3 states: 0, 1, 2>
    """
    options = TableOptions(encoding, separator, decimal, sheet, roles_given(columns), filters_given(where))
    model = load_model(source, options, kind, transpose, labels, variables, rewards, at)
    options.check_used()
    return model


def load_model(
    source: Any,
    options: TableOptions,
    kind: str | None = None,
    transpose: bool = False,
    labels: PathLike | None = None,
    variables: PathLike | None = None,
    rewards: Iterable[PathLike] = (),
    at: Mapping[str, NumberLike] | None = None,
) -> Model:
    """Load a model as `load` does, but leave the check for unused options to the caller.

    The caller may go on to read other files with the same options.
    """
    reward_files: list[PathLike] = [rewards] if isinstance(rewards, str | os.PathLike) else list(rewards or ())
    model = _read_model(source, options, kind, transpose, labels, variables, reward_files, at)
    # A frame cannot be loaded again by name, and a built-in has recorded its own origin, with all its settings.
    if is_frame(source) or (model.origin is not None and not python_file(os.fspath(source))):
        return model

    given = {name: getattr(options, name) for name in ("encoding", "separator", "decimal", "sheet", "columns", "where")}
    given |= {"kind": kind, "transpose": transpose, "labels": labels, "variables": variables, "rewards": reward_files}
    given["at"] = dict(at or {})
    used = {name: value for name, value in given.items() if value or (name == "sheet" and value is not None)}
    return with_origin(model, Origin(os.fspath(source), used))


def _read_model(
    source: Any,
    options: TableOptions,
    kind: str | None,
    transpose: bool,
    labels: PathLike | None,
    variables: PathLike | None,
    rewards: list[PathLike],
    at: Mapping[str, NumberLike] | None,
) -> Model:
    if not (isinstance(source, str | os.PathLike) or is_frame(source)):
        raise InputError(
            f"load takes a name or a path, not {type(source).__name__}. To make a model from a matrix, call dtmc or "
            "ctmc."
        )
    if kind is not None:
        one_of(option("kind"), kind, KINDS)
    name = "the frame" if is_frame(source) else os.fspath(source)
    form = "frame" if is_frame(source) else form_of(name, isinstance(source, str), options.encoding)

    # The option `labels` is either the word "text" or the name of a .lab file.
    if labels == "text" and not (form == "tra" and is_file(Path(labels))):
        options.labels = "text"
        labels = None
    if form != "tra" and (labels or variables or rewards):
        raise InputError(
            f"{option('labels')}, {option('variables')} and {option('rewards')} name files that go with a .tra file, "
            f"and {quoted(name)} is not one. Give a file of rewards with {option('reward')} instead. To keep the "
            f"labels as they are written, give {option('labels', 'text')}."
        )
    if transpose and form in ("tra", "drn", "prism"):
        raise InputError(
            f"{option('transpose')} is for matrices, but {quoted(name)} already says where each move leads. Leave the "
            "option out."
        )

    if form == "prism":
        from regentheory.readers.prism.reading import read_program

        options.use("encoding")
        return read_program(Path(name), kind, options.encoding, at or {})
    at = dict(at or {})
    if form == "frame":
        model: Model = frame_chain(source, options, kind, transpose)
    elif form in TABLE_FORMS:
        layout = partial(find_model, kind=kind, transpose=transpose)
        with laid_out(Path(name), form, options, layout, printed=True) as read:
            model = read()
    elif form in ("tra", "drn"):
        options.use("encoding")
        model = _exported_chain(Path(name), form, kind, options.encoding, labels, variables, rewards)
    else:
        given = dict(at)
        model = _other_model(name, form, options, kind, transpose, at)
        if form == "py":  # A function may return a matrix or a frame, which has only now become a chain.
            model = with_arguments(model, {key: value for key, value in given.items() if key not in at})

    # The values that remain in `at` are for the parameters in a chain's formulas.
    return model_at(model, at)


def form_of(text: str, may_be_built_in: bool, encoding: str | None) -> str:
    """Return the format of the source that this text names. A file's first bytes count for more than its name."""
    name = text.partition(":")[0].strip().lower().replace("_", "-")
    if may_be_built_in and name in BUILT_IN:
        return "built-in"
    if python_file(text):
        return "py"
    if not is_file(Path(text)):
        raise InputError(
            f"{quoted(text, 200)} is neither a file nor a built-in model. The built-ins are {', '.join(BUILT_IN)}; "
            "a model in your own Python file is named as file.py:name."
        )

    path = existing(text)
    if (form := container(path)) != "text":
        return form
    head = opening(path, encoding).lstrip().lower()
    extension = suffix(path)
    if head.startswith(BANNER) or extension == ".mtx":
        return "mtx"
    if extension == ".drn" or re.match(r"(?://.*\n\s*)*+@type", head):
        return "drn"
    if extension == ".tra" or re.match(r"# transitions \(\w+\)|(dtmc|ctmc)\s*\n\s*[0-9]+ [0-9]+ \S+\s*\n", head):
        return "tra"
    if extension in (".lab", ".sta", *REWARD_SUFFIXES):
        raise fault(path, None, "this file only accompanies a model. Name the model's .tra file instead.")
    if extension in (".pm", ".sm", ".nm", ".prism") or re.match(_PROGRAM, head):
        return "prism"
    if extension == ".jani":
        raise fault(
            path, None, "Regenkit does not read JANI. Give the model in the PRISM language, or export it as .drn."
        )
    return "text"


def _exported_chain(
    path: Path,
    form: str,
    kind: str | None,
    encoding: str | None,
    labels: PathLike | None,
    variables: PathLike | None,
    rewards: Iterable[PathLike],
) -> Chain:
    """Read a model checker's .tra or .drn file, and record the names that it defines."""
    account = Account(str(path), _LAYOUTS[form])
    with recorded(account.notes):
        if form == "drn":
            chain = read_drn(path, kind, encoding)
        else:
            label_file = existing(labels) if labels else None
            variable_file = existing(variables) if variables else None
            chain = read_tra(path, kind, encoding, label_file, variable_file, [existing(file) for file in rewards])
    for what, names in (("labels", chain.sets), ("variables", chain.states.variables), ("rewards", chain.rewards)):
        if names:
            account.remark(f"{what} {listing(names, 12)}")
    return with_reading(chain, account)


def _other_model(
    name: str, form: str, options: TableOptions, kind: str | None, transpose: bool, at: dict[str, NumberLike]
) -> Model:
    """Load a matrix from a Matrix Market or NumPy file, a built-in model, or an object in a Python file.

    The values that were used as arguments in making the model are removed from `at`.
    """
    account = Account(name, _LAYOUTS.get(form, ""))
    if form == "mtx":
        options.use("encoding")
        with recorded(account.notes):
            return _matrix_chain(read_matrix_market(Path(name), options.encoding), kind, transpose, account)
    if form in ("npy", "npz"):
        options.use("sheet")
        with recorded(account.notes):
            model = read_array(Path(name), form, options.sheet)
    elif form == "built-in":
        model = built_in(name, at)
        at.clear()
    else:
        model = _model_from_python(name, at)

    # A Python file may hold a frame, a matrix or a finished model.
    if is_frame(model):
        return frame_chain(model, options, kind, transpose)
    if not isinstance(model, Chain | StepModel):
        try:
            entries = entries_of(model)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return _matrix_chain(entries, kind, transpose, account)
    if transpose or kind not in (None, model.kind):
        raise InputError(
            f"{quoted(name)} is already a {model.kind} model. Leave out {option('kind')} and {option('transpose')}."
        )
    return with_reading(model, account) if form == "py" and isinstance(model, Chain) and not model.reading else model


def _matrix_chain(entries: Entries, kind: str | None, transpose: bool, account: Account) -> Chain:
    """Build the chain of a matrix. A small one may have totals or be in per cent, as it may in a table."""
    states, rows, columns, values = entries

    def place(k: int) -> str:
        return f"The entry in row {states.show([rows[k]])}, column {states.show([columns[k]])}"

    try:
        if len(states) > MOST_STATES_WITH_MARGINS:
            origins, targets = (columns, rows) if transpose else (rows, columns)
            with recorded(account.notes):
                chain = chain_from_entries(states, origins, targets, values, kind)
            return with_reading(chain, account)
        values = given_array(values, place)
    except InputError as error:
        raise InputError(f"{account.source}: {error}") from None
    labelled = list(states) != list(range(len(states)))
    return chain_of(WrittenMatrix.square(entries._replace(values=values), labelled), kind, account, transpose)


def _model_from_python(reference: str, at: dict[str, NumberLike]) -> object:
    """Return the object that `file.py:name` refers to, or call it if it is a function.

    The function's arguments are taken from `at`, and are removed from it.
    """
    model = python_object(reference)
    if not callable(model):
        return model
    with running(python_file(reference) or Path(reference)):
        model, rest = called_at(model, at)
    for name in at.keys() - rest.keys():
        del at[name]
    return model
