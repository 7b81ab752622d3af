"""Runs that earn further rewards beside their main one: control variates, and the other outputs.

Each further reward has a name in the table of steps. Estimators know only the main reward, REWARD, so a further reward
is estimated by presenting the same path with that reward in the main one's place.
"""

from collections.abc import Iterable

from regenmc.summaries.functionals import REWARD, AdditiveFunctional

# The names of the further rewards begin with these words, and end with a number.
CONTROL = "control"
OUTPUT = "output"
# `Summary.unfinished` begins with the main reward, the time and the steps. The further rewards follow, in order.
FIRST_FURTHER_COLUMN = 3


def control_names(count: int) -> list[str]:
    """Return the names under which `count` controls are added up."""
    return [f"{CONTROL} {number}" for number in range(1, count + 1)]


def output_names(count: int) -> list[str]:
    """Return the names under which `count` outputs are added up. The first output is the main reward."""
    return [REWARD, *(f"{OUTPUT} {number}" for number in range(2, count + 1))]


def is_output(name: str) -> bool:
    """Whether this is the name of an output. A run with one reward has that reward as its only output."""
    return name == REWARD or name.startswith(OUTPUT)


def is_further(name: str) -> bool:
    """Whether this is the name of a control, or of an output other than the first."""
    return name.startswith((CONTROL, OUTPUT))


def unfinished_offsets(functional: AdditiveFunctional) -> dict[str, float]:
    """Return the offset on which each reward in `Summary.unfinished` is centred. The main reward comes first."""
    return {name: centre.offset for name, centre in functional.centres if name == REWARD or is_further(name)}


def unfinished_columns(functional: AdditiveFunctional) -> dict[str, int]:
    """Return the column of `Summary.unfinished` that holds the main reward, and that of each further reward."""
    further = [name for name, _ in functional.centres if is_further(name)]
    return {REWARD: 0} | {name: column for column, name in enumerate(further, start=FIRST_FURTHER_COLUMN)}


def names_for_output(all_names: Iterable[str], output: str) -> dict[str, str]:
    """Map the rewards of a run of this one output to their names among all the rewards of several outputs."""
    shared = {name: name for name in all_names if not name.startswith(OUTPUT)}
    return shared | {REWARD: output}
