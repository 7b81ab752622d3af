"""Every kind of summary is plain data, which survives pickling and can still be added to afterwards."""

import pickle

import numpy as np
import pytest

from regenmc.sampling.steps import StepBlock, Steps
from regenmc.summaries.cells import Cells
from regenmc.summaries.exceedances import Exceedances
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional, TalliedFunctional, WeightedFunctional
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.hitting_times import HittingTimes
from regenmc.summaries.splitting import Quotas
from regenmc.summaries.stays import TallyFactory
from regenmc.summaries.summary import RequiredSums
from regenmc.summaries.value_law import ValueLaw
from regentheory.chains import RewardArrays

ADDITIVE = AdditiveFunctional((REWARD, TIME))
BY_PAIR = RequiredSums.PAIRS | RequiredSums.HEAD_TAIL | RequiredSums.EXCURSIONS
EXCEEDANCES = TallyFactory(Exceedances, ((0.5, np.array([0.4, 0.4]), 100.0),))


def summary_of(functional, keep):
    rng = np.random.default_rng(0)
    destinations = np.append(rng.integers(-1, 2, 199), 0)
    duration, rate = rng.random((2, 200))
    steps = Steps(destinations, duration, {REWARD: RewardArrays(rate)}, {REWARD: rate}, hits=rate > 0.9)
    lane = np.zeros(1, np.int64)
    block = StepBlock(lane, np.array([[0, 200]]), np.arange(200, dtype=np.int32), None, steps)
    quotas = Quotas.of(lane, np.array([(destinations == 0).sum()]), lane, 1, 1)
    return HeldPaths(block, quotas, 2).summarise(functional, keep)


def contents(value):
    """Unpack a value into lists and numbers. Anything that is not plain data raises an error."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [contents(item) for item in value]
    if not isinstance(value, dict):
        assert type(value).__module__.startswith("regenmc.summaries")
        value = vars(value)
    return {name: contents(item) for name, item in value.items()}


@pytest.mark.parametrize(
    ("functional", "keep"),
    [
        (ADDITIVE, RequiredSums.CYCLES | RequiredSums.EACH_CYCLE),
        (ADDITIVE, BY_PAIR),
        (WeightedFunctional(), BY_PAIR),
        (TalliedFunctional(TallyFactory(ValueLaw)), RequiredSums.CYCLES),
        (TalliedFunctional(TallyFactory(HittingTimes)), RequiredSums.CYCLES),
        (TalliedFunctional(EXCEEDANCES), RequiredSums.CYCLES),
    ],
)
def test_a_restored_summary_adds_like_the_original(functional, keep):
    summary = summary_of(functional, keep)
    restored = pickle.loads(pickle.dumps(summary))
    assert contents(restored) == contents(summary)
    assert contents(restored + summary) == contents(summary + summary) != contents(summary)


def test_the_cells_of_a_series_are_restored():
    summary = summary_of(TalliedFunctional(TallyFactory(Cells)), RequiredSums.CYCLES)
    assert summary.tallies.runs[0].used().shape == (3, 1, 200)
    assert contents(pickle.loads(pickle.dumps(summary))) == contents(summary)
