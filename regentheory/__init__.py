"""Markov chains, and exactly what regenerative estimators should give on them."""

from regentheory import models
from regentheory.chains import holding
from regentheory.chains.building import explore
from regentheory.chains.chain import Chain
from regentheory.chains.rewards import Reward
from regentheory.chains.step_model import StepModel
from regentheory.choosing import estimator_variance, plan_run, rank_states, rank_steps
from regentheory.errors import InputError, Notice
from regentheory.exact.clt import joint_clt
from regentheory.exact.moments import cycle_moment, mixed_moment, stationary
from regentheory.inspection import inspect
from regentheory.quantities.discounting import discounted
from regentheory.quantities.hitting import hitting
from regentheory.quantities.modified import modify
from regentheory.quantities.sensitivity import derivative
from regentheory.quantities.smooth import smooth_clt
from regentheory.readers import load, read_reward
from regentheory.readers.objects import ctmc, dtmc, semi_markov

__all__ = [
    "Chain",
    "InputError",
    "Notice",
    "Reward",
    "StepModel",
    "ctmc",
    "cycle_moment",
    "derivative",
    "discounted",
    "dtmc",
    "estimator_variance",
    "explore",
    "hitting",
    "holding",
    "inspect",
    "joint_clt",
    "load",
    "mixed_moment",
    "models",
    "modify",
    "plan_run",
    "rank_states",
    "rank_steps",
    "read_reward",
    "semi_markov",
    "smooth_clt",
    "stationary",
]
