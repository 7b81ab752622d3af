"""The types that the arguments of `regenmc` take, for editors and type checkers."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Literal, Protocol, TypeAlias

import numpy as np

from regentheory.chains import Chain

QuantityName: TypeAlias = Literal[
    "mean",
    "sigma2",
    "second-moment",
    "mixed-moment",
    "moment",
    "hitting",
    "xi",
    "gamma",
    "discounted",
    "derivative",
    "low-bias-mean",
    "smooth",
    "quantile",
    "hit-probability",
]
MethodName: TypeAlias = Literal[
    "standard", "permuted", "semi-regenerative", "all-permutations", "batch-means", "replications"
]
IntervalName: TypeAlias = Literal["corrected", "student"]
#: A built-in change of measure, or a chain with the same moves to sample from.
Importance: TypeAlias = Literal["auto", "failure-biasing"] | Chain
Claim: TypeAlias = Literal["unbiased", "consistent"]
#: A seed, or a NumPy object from which a seed is drawn.
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator
#: A function that is called with the share of the work that is done.
Progress: TypeAlias = Callable[[float], object]


class DaskClient(Protocol):
    """The part of a `distributed.Client` that identifies it, so that Dask need not be imported."""

    def nthreads(self) -> object: ...


#: A Dask scheduler's address, a Dask client, or any executor.
Scheduler: TypeAlias = str | DaskClient | Executor
