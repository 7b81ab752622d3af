"""Regenerative simulation: run the estimators, on models or logs, and check them against exact values.

To read the code, begin with `regenmc.plain`, which is the method in a page.
"""

from regenmc.checking.bias_order import BiasAtLength, BiasOrder, bias_order
from regenmc.checking.bulk import Paths, vectorised
from regenmc.checking.check import Check, assert_passes, check
from regenmc.checking.comparison import Compared, Comparison, compare
from regenmc.checking.enumeration import Expectation, expectation
from regenmc.checking.joint import JointCheck, check_joint_clt
from regenmc.checking.paths import Path
from regenmc.checking.trial import sample_path
from regenmc.choosing.ranking import rank_by_pilot
from regenmc.choosing.results import PilotRanking, PilotSet
from regenmc.cycles import Cycles
from regenmc.estimators.contract import Quantity
from regenmc.estimators.delta_method import DeltaMethodValue
from regenmc.estimators.estimate import Estimate
from regenmc.estimators.moments import MomentEstimates
from regenmc.results.differences import Difference, difference
from regenmc.results.outputs import Outputs
from regenmc.results.run import Run
from regenmc.running.independent import smooth_mean
from regenmc.running.replication import Replications, replicate
from regenmc.running.simulation import Interrupted, simulate
from regenmc.summaries.functionals import REWARD, SECOND, TIME
from regenmc.traces.analysis import trace
from regenmc.traces.recorder import Recorder
from regentheory.version import __version__ as __version__

__all__ = [
    "REWARD",
    "SECOND",
    "TIME",
    "BiasAtLength",
    "BiasOrder",
    "Check",
    "Compared",
    "Comparison",
    "Cycles",
    "DeltaMethodValue",
    "Difference",
    "Estimate",
    "Expectation",
    "Interrupted",
    "JointCheck",
    "MomentEstimates",
    "Outputs",
    "Path",
    "Paths",
    "PilotRanking",
    "PilotSet",
    "Quantity",
    "Recorder",
    "Replications",
    "Run",
    "assert_passes",
    "bias_order",
    "check",
    "check_joint_clt",
    "compare",
    "difference",
    "expectation",
    "rank_by_pilot",
    "replicate",
    "sample_path",
    "simulate",
    "smooth_mean",
    "trace",
    "vectorised",
]
