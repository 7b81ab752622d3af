"""Finding the label, variable and reward files that lie beside a .tra file."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from regentheory.errors import listing, notify
from regentheory.readers.contents import existing, is_file, unpacked_name

# The extensions of PRISM's and Storm's reward files.
REWARD_SUFFIXES = (".srew", ".trew", ".rews", ".rewt", ".rew")


class Companions(NamedTuple):
    """The files that go with a .tra file, and the stem that their names share."""

    stem: str
    labels: Path | None = None
    variables: Path | None = None
    rewards: tuple[Path, ...] = ()


def companions(path: Path, sought: Collection[str]) -> Companions:
    """Find the files that go with a .tra file, among those that have one of the `sought` extensions.

    For m.exact.tra these are m.exact.lab and so on, or failing those m.lab and so on. The files of another .tra file
    are never taken. A notice names any file that is named like the model's but is not used.
    """
    own_stem = Path(unpacked_name(path)).stem
    # A name is alike if it begins with the first part of the model's name, and no letter follows that.
    alike = re.compile(rf"{re.escape(own_stem.partition('.')[0])}(?![^\W\d_])")
    # The stem and the extension of each file whose name is alike.
    nearby: dict[Path, tuple[str, str]] = {}
    with suppress(OSError):
        for file in sorted(path.parent.iterdir()) if sought else ():
            if alike.match(file.name) and is_file(file):
                name = Path(unpacked_name(file))
                nearby[file] = name.stem, name.suffix.lower()

    # Of a file and its gzipped copy, the first is taken.
    files: dict[tuple[str, str], Path] = {}
    for file, key in nearby.items():
        files.setdefault(key, file)
    other_stems = {stem for stem, suffix in files if suffix == ".tra"} - {own_stem}
    found = _with_longest_stem(own_stem, files, other_stems)
    candidates = (found.labels, found.variables, *found.rewards)
    taken = [existing(file) for file in candidates if file and nearby[file][1] in sought]
    if taken and found.stem != own_stem:
        notify(f"Regenkit read {listing(file.name for file in taken)} together with {path.name}.")

    left_out = [
        file.name
        for file, (name, suffix) in nearby.items()
        if suffix in sought and file not in taken and not any(name.startswith(other) for other in other_stems)
    ]
    if left_out:
        notify(
            f"Regenkit left out {listing(left_out)}, which it found beside {path.name}. To use such a file, name it "
            "with `labels=`, `variables=` or `rewards=`."
        )
    return found


def _with_longest_stem(own_stem: str, files: dict[tuple[str, str], Path], other_stems: set[str]) -> Companions:
    """Drop the dotted parts of the model's name from the end, until some files have that stem."""
    stem = own_stem
    while stem and stem not in other_stems:
        longer_stems = [other for other in other_stems if len(other) > len(stem)]
        rewards = [
            file
            for (name, suffix), file in files.items()
            if suffix in REWARD_SUFFIXES
            and _is_named_for(name, stem)
            and not any(_is_named_for(name, r) for r in longer_stems)
        ]
        labels = files.get((stem, ".lab"))
        variables = files.get((stem, ".sta"))
        if labels or variables or rewards:
            return Companions(stem, labels, variables, tuple(rewards))
        stem = stem.rpartition(".")[0]
    return Companions(own_stem)


def _is_named_for(name: str, stem: str) -> bool:
    """Return whether a reward file is named for a stem. For the stem m, it may be m, m1 or m.cost."""
    return re.fullmatch(rf"{re.escape(stem)}([0-9]*|\..+)", name) is not None
