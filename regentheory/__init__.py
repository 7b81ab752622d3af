"""Markov chains, and exactly what regenerative estimators should give on them."""

from regentheory import models
from regentheory.chains import holding
from regentheory.chains.building import explore
from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.reading import Reading
from regentheory.chains.rewards import Reward
from regentheory.chains.step_model import Model, StepModel
from regentheory.choosing import plan_run, rank_states, rank_steps
from regentheory.choosing.budget import BudgetRanking, RankedState, rank_for_budget
from regentheory.choosing.planning import RunLength, RunPlan
from regentheory.choosing.rows import RankedSet, Ranking, Region
from regentheory.choosing.steps import RankedSteps, StepsRanking
from regentheory.errors import InputError, Notice
from regentheory.exact.finite_run.bias import Bias, bias
from regentheory.exact.finite_run.horizon import Horizon, horizon
from regentheory.exact.long_run.clt import JointCLT, joint_clt
from regentheory.exact.long_run.discounting import Discounted, discounted
from regentheory.exact.long_run.hitting import Hitting, hitting
from regentheory.exact.long_run.modified import Modified, modify
from regentheory.exact.long_run.moments import cycle_moment, mixed_moment, stationary
from regentheory.exact.long_run.outputs import ExactOutputs
from regentheory.exact.long_run.sensitivity import Derivative, derivative
from regentheory.exact.long_run.smooth import SmoothCLT, smooth_clt
from regentheory.exact.variances.estimator_variance import EstimatorVariance, estimator_variance
from regentheory.output.results import Interrupted
from regentheory.readers import load, read_reward
from regentheory.readers.inspection import inspect
from regentheory.readers.inspection.result import Inspection, StateClass
from regentheory.readers.objects import ctmc, dtmc, semi_markov
from regentheory.sweeps import Sweep, SweepRow, sweep
from regentheory.typing import ArithmeticName, HoldingName, MatrixLike, NumberLike, RewardLike, StateLike, StateSet
from regentheory.version import __version__ as __version__

__all__ = [
    "ArithmeticName",
    "Bias",
    "BudgetRanking",
    "Chain",
    "Derivative",
    "Discounted",
    "EstimatorVariance",
    "ExactOutputs",
    "Hitting",
    "HoldingName",
    "Horizon",
    "InputError",
    "Inspection",
    "Interrupted",
    "JointCLT",
    "MatrixLike",
    "Model",
    "Modified",
    "Notice",
    "NumberLike",
    "RankedSet",
    "RankedState",
    "RankedSteps",
    "Ranking",
    "Reading",
    "Region",
    "Reward",
    "RewardArrays",
    "RewardLike",
    "RunLength",
    "RunPlan",
    "SmoothCLT",
    "StateClass",
    "StateLike",
    "StateSet",
    "StepModel",
    "StepsRanking",
    "Sweep",
    "SweepRow",
    "bias",
    "ctmc",
    "cycle_moment",
    "derivative",
    "discounted",
    "dtmc",
    "estimator_variance",
    "explore",
    "hitting",
    "holding",
    "horizon",
    "inspect",
    "joint_clt",
    "load",
    "mixed_moment",
    "models",
    "modify",
    "plan_run",
    "rank_for_budget",
    "rank_states",
    "rank_steps",
    "read_reward",
    "semi_markov",
    "smooth_clt",
    "stationary",
    "sweep",
]  # fmt: skip
