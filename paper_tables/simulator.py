"""Run the papers' simulations, with a seed for each experiment and one measure of progress for them all."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.step_model import Model

if TYPE_CHECKING:
    from regenmc.running.replication import Replications
    from regenmc.typing import Progress, Scheduler

Item = TypeVar("Item")


class Timed(NamedTuple):
    """An estimator's replications, and the processor time of each round of them."""

    estimates: Array
    seconds: Array


@dataclass
class Simulator:
    """Runs experiments. Each has a seed of its own, so a paper comes out the same alone and among the others."""

    seed: int
    quick: bool = False
    workers: int | None = None
    scheduler: "Scheduler | None" = None
    progress: "Progress | None" = None
    _span: tuple[float, float] = (0.0, 1.0)
    _warm: set[tuple[type, object]] = field(default_factory=set)

    @contextmanager
    def share(self, start: float, end: float) -> Iterator[None]:
        """Let the work inside the block move the progress from `start` to `end` of the part that encloses it."""
        whole = self._span
        low, high = np.interp([start, end], [0, 1], whole).tolist()
        self._span = low, high
        yield
        self._advance(1.0)
        self._span = whole

    def through(self, items: Sequence[Item], costs: Sequence[float] | None = None) -> Iterator[Item]:
        """Yield the items, and give each a `share` of the progress in proportion to its cost."""
        totals = np.cumsum([0.0, *(costs or [1.0] * len(items))])
        for item, bounds in zip(items, pairwise(totals / totals[-1]), strict=True):
            with self.share(*bounds):
                yield item

    def _advance(self, share: float) -> None:
        if self.progress is not None:
            self.progress(float(np.interp(share, [0, 1], self._span)))

    def _settings(self, experiment: str) -> dict[str, Any]:
        rng = np.random.SeedSequence([zlib.crc32(experiment.encode()), self.seed])
        return {"rng": rng, "workers": self.workers, "scheduler": self.scheduler, "progress": self._advance}

    def replicate(self, experiment: str, model: Model, reward: str | None, **options: Any) -> "Replications":
        """Call `regenmc.replicate`. Experiments that have the same name, return state and length see the same paths."""
        import regenmc

        return regenmc.replicate(model, reward, interval="student", **self._settings(experiment) | options)

    def timed(
        self,
        experiment: str,
        model: Model,
        reward: str,
        variants: Mapping[Item, dict[str, object]],
        rounds: int,
        **options: object,
    ) -> dict[Item, Timed]:
        """Run and time each variant of the options on the same paths, with `replications` in each round.

        The variants take turns, so that a change in the machine's load affects them all alike.
        """
        # A tiny run comes first, so that the time of compiling is not counted as work.
        for variant in variants.values():
            kernels = (type(model), variant["method"])
            if kernels not in self._warm:
                self.replicate("", model, reward, **options | variant | {"replications": 2, "progress": None})
                self._warm.add(kernels)

        runs: dict[Item, list[Replications]] = {name: [] for name in variants}
        for number, name in self.through([(number, name) for number in range(rounds) for name in variants]):
            runs[name].append(
                self.replicate(f"{experiment}, round {number}", model, reward, **options, **variants[name])
            )
        return {
            name: Timed(np.concatenate([run.estimates for run in made]), np.array([run.seconds for run in made]))
            for name, made in runs.items()
        }

    def together(
        self, experiment: str, model: Model, reward: Any, questions: Sequence[tuple[str, str]], **options: Any
    ) -> Array:
        """Return a row of estimates for each quantity and method, all from one pass over the paths."""
        (quantity, method), *also = questions
        first = {"quantity": quantity, "method": method}
        runs = self.replicate(experiment, model, reward, also=also, **options | first)
        return np.array([each.estimates for each in (runs, *runs.also)])
