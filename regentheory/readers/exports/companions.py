"""Finding the label, variable and reward files that lie beside a .tra file."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from regentheory.errors import listing, notify
from regentheory.readers.contents import existing, is_file, unpacked_name

REWARD_SUFFIXES = (".srew", ".trew", ".rews", ".rewt", ".rew")


class Companions(NamedTuple):
    """The files that share a stem."""

    stem: str
    labels: Path | None = None
    variables: Path | None = None
    rewards: tuple[Path, ...] = ()


def companions(path: Path, sought: Collection[str]) -> Companions:
    """For m.exact.tra, the files m.exact.lab and so on, or else m.lab; never those of another .tra.

    Only the suffixes `sought` are taken. A file that is named for the model but is passed over gets a notice.
    """
    own = Path(unpacked_name(path)).stem
    alike = re.compile(rf"{re.escape(own.partition('.')[0])}(?![^\W\d_])")
    near: dict[Path, tuple[str, str]] = {}
    with suppress(OSError):
        for file in sorted(path.parent.iterdir()) if sought else ():
            if alike.match(file.name) and is_file(file):
                name = Path(unpacked_name(file))
                near[file] = name.stem, name.suffix.lower()
    files: dict[tuple[str, str], Path] = {}
    for file, key in near.items():
        files.setdefault(key, file)
    others = {stem for stem, suffix in files if suffix == ".tra"} - {own}
    found = _nearest(own, files, others)
    taken = [
        existing(file) for file in (found.labels, found.variables, *found.rewards) if file and near[file][1] in sought
    ]
    if taken and found.stem != own:
        notify(f"Took {listing(file.name for file in taken)} to go with {path.name}.")
    passed = [
        file.name
        for file, (name, suffix) in near.items()
        if suffix in sought and file not in taken and not any(name.startswith(other) for other in others)
    ]
    if passed:
        notify(
            f"Left out {listing(passed)}, beside {path.name}. "
            "To use such a file, name it with `labels=`, `variables=` or `rewards=`."
        )
    return found


def _nearest(own: str, files: dict[tuple[str, str], Path], others: set[str]) -> Companions:
    """The files of the longest stem that has any."""
    stem = own
    while stem and stem not in others:
        rivals = [other for other in others if len(other) > len(stem)]
        rewards = [
            file
            for (name, suffix), file in files.items()
            if suffix in REWARD_SUFFIXES and _belongs(name, stem) and not any(_belongs(name, r) for r in rivals)
        ]
        labels = files.get((stem, ".lab"))
        variables = files.get((stem, ".sta"))
        if labels or variables or rewards:
            return Companions(stem, labels, variables, tuple(rewards))
        stem = stem.rpartition(".")[0]
    return Companions(own)


def _belongs(name: str, stem: str) -> bool:
    """Whether a reward file is named for the stem m: m, m1 or m.cost."""
    return re.fullmatch(rf"{re.escape(stem)}([0-9]*|\..+)", name) is not None
