"""Models, rewards and traces from users' own files."""

from regentheory.readers.any_reward import reward_arrays
from regentheory.readers.loading import load
from regentheory.readers.logs.log import Log
from regentheory.readers.logs.paths import PathRows
from regentheory.readers.logs.series import SeriesWish
from regentheory.readers.logs.sources import VECTORS
from regentheory.readers.neighbours import folder_of, sources, user_files
from regentheory.readers.python_files import python_object
from regentheory.readers.reward_files import RewardTable, names_file, read_reward
from regentheory.readers.tables.options import (
    ColumnsLike,
    DateOrder,
    Runs,
    TableOptions,
    TimeUnit,
    WhereLike,
    filters_given,
    roles_given,
)

__all__ = [
    "VECTORS",
    "ColumnsLike",
    "DateOrder",
    "Log",
    "PathRows",
    "RewardTable",
    "Runs",
    "SeriesWish",
    "TableOptions",
    "TimeUnit",
    "WhereLike",
    "filters_given",
    "folder_of",
    "load",
    "names_file",
    "python_object",
    "read_reward",
    "reward_arrays",
    "roles_given",
    "sources",
    "user_files",
]  # fmt: skip
