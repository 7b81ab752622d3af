"""Rate states by the standard error of σ̂² on the path of a pilot run."""

import math
from typing import NamedTuple

import numpy as np

from regenmc.choosing.results import CANDIDATES, LEAST_CYCLES, MOST_SIZE, PilotSet
from regenmc.estimators.options import Options
from regenmc.results.setup import functionals_for
from regenmc.running.preparing.pilot import pilot_blocks
from regenmc.sampling.steps import NOT_REGENERATION, StepBlock, Steps
from regenmc.sampling.streams import LANES
from regenmc.sampling.unlisted.fingerprints import fingerprints
from regenmc.sampling.unlisted.walk import StepSource
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.splitting import Quotas
from regentheory.chains import Array, Label, RewardArrays


class Visits(NamedTuple):
    """Each visit to a candidate, lane by lane: its position among them, and the time and reward so far."""

    lane: Array
    code: Array
    time: Array
    reward: Array


def visits_to(source: StepSource, labels: list[Label], steps: int, seed: int) -> Visits:
    """Make the pilot run, and keep its visits to these states."""
    prints = fingerprints(np.array([source.shape.row(label) for label in labels]))
    parts = []
    totals = np.zeros((2, LANES, 1))
    before = np.zeros((LANES, 1), np.int64)
    for table, rows in pilot_blocks(source, steps, seed):
        assert table.origins is not None
        here = fingerprints(table.origins)[rows]
        gains = np.stack([table.duration[rows], table.relative_reward(REWARD)[rows]])
        sums = np.cumsum(np.concatenate([totals, gains], axis=2), axis=2)
        entered = (here != np.hstack([before, here[:, :-1]])) | (source.model.kind != "ctmc")
        lanes, columns = np.nonzero(np.isin(here, prints) & entered)
        parts.append((lanes, (here[lanes, columns, None] == prints).argmax(axis=1), *sums[:, lanes, columns]))
        totals = sums[:, :, -1:]
        before = here[:, -1:]
    joined = [np.concatenate(part) for part in zip(*parts, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Visits(*(part[order] for part in joined))


def by_path(visits: Visits, labels: list[Label], size: int) -> list[PilotSet]:
    """Add the best state to the set, one at a time, and give the ranking of the last choice."""
    rows: list[tuple[float, int, list[int]]] = []
    for _ in range(size):
        chosen = rows[0][2] if rows else []
        rated = (_rated(visits, sorted([*chosen, code])) for code in range(len(labels)) if code not in chosen)
        if not (rows := sorted(row for row in rated if row is not None)):
            break
    return [PilotSet(states=tuple(labels[k] for k in codes), variance=v, cycles=cycles) for v, cycles, codes in rows]


def _rated(visits: Visits, codes: list[int]) -> tuple[float, int, list[int]] | None:
    """Accumulate the excursions between these states. Each is one step, whose reward is an impulse."""
    index = np.full(CANDIDATES + MOST_SIZE, NOT_REGENERATION)
    index[codes] = np.arange(len(codes))
    lane, code, time, reward = (part[index[visits.code] != NOT_REGENERATION] for part in visits)
    returns = [np.flatnonzero((lane == number) & (code == codes[0])) for number in range(LANES)]
    cycles = np.array([max(len(times) - 1, 0) for times in returns])
    if cycles.sum() < LEAST_CYCLES:
        return None
    bounds = np.array([(times[0], times[-1]) for times in returns if len(times) > 1])
    elapsed, earned = (float((part[bounds[:, 1]] - part[bounds[:, 0]]).sum()) for part in (time, reward))
    nothing = np.zeros(len(time) - 1)
    steps = Steps(index[code[1:]], np.diff(time), {REWARD: RewardArrays(nothing, np.diff(reward))}, {REWARD: nothing})
    block = StepBlock(np.flatnonzero(cycles), bounds, np.arange(len(nothing), dtype=np.int32), None, steps)
    paths = HeldPaths(block, Quotas.of(np.arange(LANES), cycles, np.zeros(LANES, int), LANES, 1), len(codes))
    functionals = functionals_for(Options(), {REWARD: 0.0}, {REWARD: earned / (elapsed or 1)}, False, False)
    spec = Options().spec("sigma2", "semi-regenerative" if len(codes) > 1 else "standard")
    error = float(spec.estimate(paths, functionals).standard_errors[0])
    return (error * error * elapsed, int(cycles.sum()), codes) if math.isfinite(error) else None
