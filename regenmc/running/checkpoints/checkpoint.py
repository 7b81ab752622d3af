"""A checkpoint in use: it hands a run what was saved, takes the run's progress, and saves that every few seconds."""

import errno
import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

from regenmc.estimators.intervals import RunEstimates
from regenmc.running.checkpoints import contents, file
from regenmc.running.checkpoints.identity import Identity, difference
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.record import RunRecord
from regenmc.sampling.streams import seed_of
from regenmc.summaries.functionals import Centre
from regenmc.summaries.summary import Summary
from regenmc.typing import Seed
from regentheory.errors import InputError, notify, quoted
from regentheory.typing import PathLike

#: A run that has finished a chunk saves, if it last did so at least this many seconds ago.
LEAST_SECONDS = 1.0
#: A file that is slow to write is saved less often, so that saving takes no more than this share of the time.
MOST_SHARE_OF_TIME = 0.05
#: It is still saved after this many seconds.
MOST_SECONDS = 8.0

#: These errors may pass when space is freed, so they do not stop a run from starting.
_DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class FurtherPass(NamedTuple):
    """The sums of the first `chunks` chunks, in a further pass over a run's path."""

    chunks: int
    sums: Summary


class ReplicationKey(NamedTuple):
    """What tells a check's sets of runs apart. Sets with one key begin with the same runs."""

    seed: int
    length: Length
    #: The number of runs in a chunk.
    group_size: int
    #: Whether the estimator is the user's own function.
    is_own: bool


class Checkpoint:
    """The saved work of one call of `simulate` or `check`, which is its `task`.

    Making one reads the file, and `accept` compares it with the run. Nothing is written outside a `with` block, whose
    end saves whatever is new, also after Ctrl-C or an error.

    Attributes
    ----------
    seed
        The seed that was given, or else the file's, or else a fresh one.
    record
        The record of the long run, if there is one.
    passes
        The further passes over that run's path. A key is a digest of what the pass adds up.
    """

    def __init__(self, path: PathLike, task: str, rng: Seed | None) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
            raise InputError(f"`checkpoint=` takes the name of a file, not {quoted(path)}.")
        self.path = Path(path)
        self.task = task
        self.seed = seed_of(rng)
        self.record: RunRecord | None = None
        self.passes: dict[str, FurtherPass] = {}
        self._identity: Identity = {}
        self._centres: dict[str, Centre] = {}
        # Each set of replications is held as its consecutive parts, which are joined only when they are saved.
        self._replications: dict[ReplicationKey, list[RunEstimates]] = {}
        self._has_news = False
        self._has_failed = False
        self._next_save = 0.0

        content = file.read(self.path)
        self._is_new = content is None
        if content is not None:
            self._restore(content, has_own_seed=rng is not None)

    def _restore(self, content: dict[str, Any], has_own_seed: bool) -> None:
        try:
            task = content["task"]
            seed = seed_of(int(content["seed"]))
            self._identity = dict(content["identity"])
            self._centres = {name: Centre(*map(float, pair)) for name, pair in content["centres"].items()}
            if content["run"] is not None:
                self.record = contents.record_from(content["run"], int(content["run"]["seed"]))
            for key, further in content["passes"].items():
                self.passes[key] = FurtherPass(int(further["chunks"]), contents.summary_from(further["sums"]))
            for runs in content["replications"]:
                length = contents.length_from(runs["length"])
                runs_key = ReplicationKey(int(runs["seed"]), length, runs["group_size"], runs["own"])
                self._replications[runs_key] = [contents.estimates_from(runs)]
        except (InputError, LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise file.refusal(self.path, "is damaged") from None

        if task != self.task:
            raise file.refusal(self.path, f"belongs to {quoted(task)}, and not to {quoted(self.task)}")
        if has_own_seed and seed != self.seed:
            remedy = "Leave out `rng=` to continue it, or name another file."
            raise file.refusal(self.path, f"belongs to a run with another seed ({seed})", remedy)
        self.seed = seed

    def _content(self) -> dict[str, Any]:
        replications = []
        for key, parts in self._replications.items():
            length = contents.length_data(key.length)
            which = {"seed": str(key.seed), "length": length, "group_size": key.group_size, "own": key.is_own}
            replications.append(which | contents.estimates_data(parts[0].joined(parts)))
        passes = {
            key: {"chunks": further.chunks, "sums": contents.summary_data(further.sums)}
            for key, further in self.passes.items()
        }
        # Seeds are written as text, because many readers of JSON would round a large number.
        return {
            "task": self.task,
            "seed": str(self.seed),
            "identity": self._identity,
            "centres": {name: [float(centre.base), float(centre.offset)] for name, centre in self._centres.items()},
            "run": None if self.record is None else {"seed": str(self.record.seed)} | contents.record_data(self.record),
            "passes": passes,
            "replications": replications,
        }

    def accept(self, identity: Identity) -> None:
        """Refuse the file if it belongs to a run with another identity."""
        how_it_differs = None if self._is_new else difference(self._identity, identity)
        if how_it_differs is not None:
            remedy = "Repeat the call that made it, or name another file."
            raise file.refusal(self.path, f"belongs to a run with {how_it_differs}", remedy)
        self._identity = identity

    def centred(self, experiment: Experiment) -> Experiment:
        """Return the experiment with its rewards centred as the saved sums are.

        A pilot run finds the centres, and its last bits may differ on another machine or in another release.
        """
        functionals = experiment.setup.functionals
        centres = []
        for name, own in functionals.sums.centres:
            saved = self._centres.setdefault(name, own)
            centres.append((name, Centre(own.base, saved.offset + (saved.base - own.base))))
        functionals = functionals._replace(sums=replace(functionals.sums, centres=tuple(centres)))
        return replace(experiment, setup=replace(experiment.setup, functionals=functionals))

    # What a run reports as it goes

    def keep_record(self, record: RunRecord) -> None:
        """Take the long run's latest record."""
        old = self.record
        if old is None or old.chunks != record.chunks or old.length != record.length:
            self.passes = {}  # They went over another path.
        elif old.is_finished:
            return
        self.record = record
        self._save_if_due()

    def keep_pass(self, key: str, further: FurtherPass) -> None:
        """Take the progress of a further pass."""
        self.passes[key] = further
        self._save_if_due()

    def note_other_length(self, length: Length) -> None:
        """Give a notice if a check cannot use its saved runs, because none of them has this length."""
        lengths = [key.length for key in self._replications if key.seed == self.seed]
        if lengths and length not in lengths:
            notify(f"{file.named(self.path)} holds runs of another length. It keeps those, and new ones are made.")

    def saved_replications(self, key: ReplicationKey, wanted: int) -> list[RunEstimates]:
        """Return the saved runs with which a set of `wanted` runs begins, as a list of at most one part."""
        parts = self._replications.get(key, [])
        count = _count(parts)
        if count != wanted:
            # The runs of a chunk are made together, so only whole chunks are used.
            count = min(count, wanted) // key.group_size * key.group_size
        if count == 0:
            return []
        return [contents.estimates_from(contents.estimates_data(parts[0].joined(parts)), count)]

    def keep_replications(self, key: ReplicationKey, parts: list[RunEstimates]) -> None:
        """Take the runs of a set so far, unless more of them are saved already."""
        saved = self._replications.get(key, [])
        if saved is parts or _count(parts) > _count(saved):
            self._replications[key] = parts
            self._save_if_due()

    # Saving

    def __enter__(self) -> Self:
        """Save a new checkpoint at once. That fixes the seed, and refuses a place that cannot be written."""
        file.remove_stale_temporaries(self.path)
        self._next_save = time.monotonic() + LEAST_SECONDS
        if self._is_new:
            self._save(is_first=True)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self._has_news:
            self._save()
        if self._is_new and isinstance(error, InputError) and self.record is None and not self._replications:
            # The run was refused before it did anything. Its file would only stand in the way of the corrected call.
            with suppress(OSError):
                self.path.resolve().unlink()

    def _save_if_due(self) -> None:
        self._has_news = True
        if time.monotonic() >= self._next_save:
            self._save()

    def _save(self, is_first: bool = False) -> None:
        began = time.monotonic()
        try:
            file.replace_atomically(self.path, file.as_bytes(self._content()))
        except OSError as error:
            if is_first and error.errno not in _DISK_IS_FULL:
                raise InputError(
                    f"{file.named(self.path)} cannot be written: {error.strerror}. Name a file in a folder that exists "
                    "and that you may write to."
                ) from None
            if not self._has_failed:
                notify(
                    f"{file.named(self.path)} could not be saved: {error.strerror}. The run goes on and will keep "
                    "trying, and whatever was saved before is still there."
                )
            self._has_failed = True
        else:
            self._has_news = False
            self._has_failed = False
        seconds = time.monotonic() - began
        self._next_save = began + min(max(LEAST_SECONDS, seconds / MOST_SHARE_OF_TIME), MOST_SECONDS)


def _count(parts: list[RunEstimates]) -> int:
    return sum(len(part.estimates) for part in parts)
