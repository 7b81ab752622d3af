"""Tables whose cells already have types: data frames, dicts of columns, record arrays and Parquet files."""

import inspect
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from regentheory.chains.numbers import objects
from regentheory.chains.states import as_label, show_label
from regentheory.errors import InputError, quoted
from regentheory.readers.account import Account
from regentheory.readers.contents import damage_explained, on_disk
from regentheory.readers.tables.cells import Spelling
from regentheory.readers.tables.columns import Column, ValueColumn
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.table import RowBlock, Table

if TYPE_CHECKING:
    import pandas
    import pyarrow

# The number of rows in each block.
CHUNK_ROWS = 2**17
# An object that has one of these attributes is a table of some library.
_TABLE_ATTRIBUTES = ("columns", "colnames", "collect_schema", "__dataframe__", "to_table", "read_all", "ngroups")
# The methods by which libraries turn their lazy or distributed tables into ordinary ones.
_CONVERSION_METHODS = ("compute", "read_all", "to_table", "to_pandas", "toPandas", "collect", "read")


def is_pandas(source: object, *classes: str) -> bool:
    """Return whether the object belongs to one of these classes of pandas, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, tuple(getattr(pandas, name) for name in classes))


def is_data_frame(source: object) -> "TypeGuard[pandas.DataFrame]":
    """Return whether the object is a pandas data frame."""
    return is_pandas(source, "DataFrame")


def is_frame(source: object) -> bool:
    """Return whether the object is a record array or any library's table. `named_columns` reads or refuses it."""
    if isinstance(source, np.ndarray):
        return source.dtype.names is not None
    # The attributes are not evaluated, because a lazy table would run its query to find its columns.
    return any(inspect.getattr_static(source, name, None) is not None for name in _TABLE_ATTRIBUTES)


def named_columns(source: object, written: bool = False) -> list[tuple[str, Column]]:
    """Return the headings and columns of a frame, a dict or a list of records. A meaningful index comes first."""
    if is_data_frame(source):
        named = [(_heading(name), column_of(source.iloc[:, k])) for k, name in enumerate(source.columns)]
        return index_columns(source) + named
    if isinstance(source, np.ndarray):
        return [(name, column_of(source[name], written)) for name in source.dtype.names or ()]
    if isinstance(source, Mapping):
        return [(_heading(name), column_of(values)) for name, values in source.items()]
    if isinstance(source, Sequence) and not is_frame(source):
        return _record_columns(source)
    table = _as_arrow_table(source)
    return [(name, _arrow_column(table.column(k).combine_chunks())) for k, name in enumerate(table.column_names)]


def _record_columns(records: Sequence[Any]) -> list[tuple[str, Column]]:
    """Return the columns of a list of named tuples or dicts. A field that a record lacks is a missing value."""
    if hasattr(records[0], "_fields") and len(set(map(type, records))) == 1:
        columns = map(column_of, zip(*records, strict=True))
        return list(zip(records[0]._fields, columns, strict=True))
    rows = [row if isinstance(row, Mapping) else row._asdict() for row in records]
    names = dict.fromkeys(name for row in rows for name in row)
    return [(_heading(name), column_of([row.get(name) for row in rows])) for name in names]


def _as_arrow_table(source: Any) -> "pyarrow.Table":
    """Convert a table of any library but pandas to one of Arrow, or refuse it by name."""
    import pyarrow

    kind = type(source)
    library = kind.__module__.partition(".")[0]
    method = next((name for name in _CONVERSION_METHODS if hasattr(kind, name)), None)
    remedy = f"Call its {method}() method, and give the result" if method else "Convert it to a pandas data frame"
    refusal = f"A {library} {kind.__name__} cannot be read as a table"

    # A stream can be read only once, and the readers may need to go through a table again.
    if hasattr(kind, "read_all"):
        raise InputError(f"{refusal}. {remedy}.")
    try:
        if library == "polars" and hasattr(kind, "collect"):
            source = source.collect()
        if hasattr(type(source), "to_arrow"):
            return pyarrow.table(source.to_arrow())
        if hasattr(type(source), "__arrow_c_stream__") and method != "compute":
            return pyarrow.table(source)
    except Exception as error:  # Each library has its own errors for a query that fails.
        raise InputError(f"{refusal} ({quoted(error, 120)}). {remedy}.") from None
    raise InputError(f"{refusal}. {remedy}.")


def _heading(name: object) -> str:
    return "" if name is None else show_label(as_label(name)).strip()


def index_columns(source: "pandas.DataFrame | pandas.Series") -> list[tuple[str, Column]]:
    """Return the levels of an index as columns, unless the index only numbers the rows."""
    index = source.index
    if is_pandas(index, "RangeIndex") and index.name is None:
        return []
    if is_pandas(index, "IntervalIndex"):
        return [("start", column_of(index.left)), ("end", column_of(index.right))]
    return [(_heading(name), column_of(index.get_level_values(k))) for k, name in enumerate(index.names)]


def column_of(values: Any, written: bool = False) -> Column:
    """Make a column from a list, an array, or a pandas series or index."""
    if is_pandas(values, "Series", "Index", "Categorical"):
        return _pandas_column(values)
    if np.ma.isMaskedArray(values):
        values = values.tolist()  # The masked cells become None.
    if isinstance(values, list | tuple):
        # NumPy would convert a mixture of types to one of them, and so change the labels.
        has_one_numeric_type = set(map(type, values)) in ({int}, {float})
        return ValueColumn(np.array(values) if has_one_numeric_type else objects(values))
    is_array = hasattr(values, "__array__") or (isinstance(values, Sequence) and not isinstance(values, str))
    if not is_array or np.ndim(values) == 0:
        raise InputError(f"A column must be a list or an array with a cell for each row, not {quoted(values)}.")
    values = np.asarray(values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    return ValueColumn(values, written=written and values.dtype.kind in "US" and values.ndim == 1)


def _pandas_column(values: "pandas.Series | pandas.Index") -> Column:
    import pandas

    dtype = values.dtype
    if isinstance(dtype, pandas.PeriodDtype):
        return ValueColumn(pandas.PeriodIndex(values).to_timestamp().to_numpy())
    if dtype.kind == "M":
        dates = pandas.DatetimeIndex(values)
        if dates.tz is None:
            return ValueColumn(dates.to_numpy())
        return ValueColumn(dates.tz_convert(None).to_numpy(), aware=True)
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return ValueColumn(np.asarray(values))
    try:
        codes, distinct = pandas.factorize(values)
    except TypeError:  # The cells are lists, which cannot be hashed.
        return ValueColumn(objects(list(values)))
    # pandas gives missing values the code -1. Here they point to a last value of None.
    return ValueColumn(objects([*distinct, None]), np.where(codes < 0, len(distinct), codes))


def _arrow_column(values: "pyarrow.Array", written: bool = False) -> Column:
    from pyarrow import types

    kind = values.type
    if types.is_dictionary(kind):
        return _arrow_column(values.dictionary_decode(), written)
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        return ValueColumn(values.to_numpy(zero_copy_only=False), aware=bool(getattr(kind, "tz", None)))
    if types.is_floating(kind) or (types.is_integer(kind) and not values.null_count):
        return ValueColumn(values.to_numpy(zero_copy_only=False))
    if types.is_string(kind) or types.is_large_string(kind):
        coded = values.dictionary_encode(null_encoding="encode")
        return ValueColumn(objects(coded.dictionary.to_pylist()), coded.indices.to_numpy().astype(np.intp), written)
    return ValueColumn(objects(values.to_pylist()))


def typed_table(name: str, named: Sequence[tuple[str, Column]], options: TableOptions) -> Table:
    """Make a table from columns and their headings, after checking that the columns are equally long."""
    if not named or not len(named[0][1]):
        raise InputError(f"{name} is empty. Give a list or an array with a cell for each row.")
    headings = [heading for heading, _ in named]
    columns = [column for _, column in named]
    for heading, column in named:
        if len(column) != len(columns[0]):
            raise InputError(
                f"{name} has {len(columns[0])} cells under {quoted(headings[0])} but {len(column)} under "
                f"{quoted(heading)}. Give every column the same number of cells."
            )

    def blocks() -> Iterator[RowBlock]:
        for start in range(0, len(columns[0]), CHUNK_ROWS):
            part = [column.take(slice(start, start + CHUNK_ROWS)) for column in columns]
            yield RowBlock(np.arange(len(part[0])) + start + 1, None, part)

    spelling = Spelling(".", as_text=options.labels == "text")
    return Table(Account(name), blocks, options, spelling, unit="row", headings=headings)


def parquet_table(path: Path, options: TableOptions) -> Table:
    """Open the table in a Parquet file, which is read one block at a time."""
    from pyarrow import parquet

    with on_disk(path) as stream, damage_explained(path, "Parquet file"):
        names = parquet.ParquetFile(stream).schema_arrow.names

    def blocks() -> Iterator[RowBlock]:
        start = 1
        with on_disk(path) as stream, damage_explained(path, "Parquet file"):
            for part in parquet.ParquetFile(stream).iter_batches(CHUNK_ROWS):
                yield RowBlock(
                    np.arange(len(part)) + start, None, [_arrow_column(cells, True) for cells in part.columns]
                )
                start += len(part)

    # pandas saves an index that has no name under such a heading.
    headings = ["" if name.startswith("__index_level_") else name.strip() for name in names]
    spelling = Spelling(options.decimal, as_text=options.labels == "text")
    return Table(Account(str(path)), blocks, options, spelling, unit="row", headings=headings)
