"""Reading models, rewards and logs from users' files and data frames.

loading.py is the entrance for models, reward_files.py for rewards, and logs/ for logs. tables/ turns any tabular source
into rows and columns, and matrices/ finds a model or a reward in those. exports/ reads the files of model checkers, and
prism/ reads programs in the PRISM language.
"""

from regentheory.readers.any_reward import reward_arrays
from regentheory.readers.loading import load
from regentheory.readers.logs.log import Log
from regentheory.readers.logs.paths import PathRows
from regentheory.readers.logs.question import Average, Question
from regentheory.readers.logs.rounding import evaluate_as_written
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
    "Average",
    "ColumnsLike",
    "DateOrder",
    "Log",
    "PathRows",
    "Question",
    "RewardTable",
    "Runs",
    "TableOptions",
    "TimeUnit",
    "WhereLike",
    "evaluate_as_written",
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
