"""`check_joint_clt`: the simulated covariance of (r̂, σ̂), beside D and D_μ."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import regentheory as rt
from regenmc.running.long_run import Progress
from regenmc.running.replication import replicate
from regenmc.sampling.streams import seed_of
from regentheory.chains.numbers import Array, to_float
from regentheory.chains.states import Label
from regentheory.chains.step_model import Model, enumerated
from regentheory.errors import InputError, whole_number
from regentheory.files import PathLike
from regentheory.quantities.clt import Covariance
from regentheory.results import HIDDEN, LABEL, Result, carrying_reading


@dataclass(frozen=True, kw_only=True)
class JointCheck(Result):
    """`simulated_D` is `time` × the covariance of (r̂, σ̂) over the runs. `points` holds each run's pair."""

    state: Label = field(metadata=LABEL)
    mean: float
    sigma: float
    D: Covariance
    D_mu: Covariance
    simulated_D: Covariance
    standard_errors: Covariance
    time: float
    replications: int
    seed: int
    points: Array = field(metadata=HIDDEN, repr=False, compare=False)

    def _digits(self, name: str) -> int:
        return {"standard_errors": 2, "simulated_D": 4}.get(name, 6)

    def plot(self, path: PathLike | None = None) -> Any:
        """The 95% ellipses of D and D_μ over the simulated pairs."""
        from regenmc.checking.plots import ellipses

        return ellipses(self, path)


@carrying_reading
def check_joint_clt(
    model: Model,
    reward: Any = None,
    *,
    state: Any = None,
    cycles: int = 10_000,
    replications: int = 1000,
    rng: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> JointCheck:
    """Replicate the standard estimators of r and σ on common paths, for Glynn and Iglehart's limit theorem."""
    cycles = whole_number("`cycles=`", cycles, least=2)
    clt, seed = rt.joint_clt(enumerated(model, "The joint limit theorem"), reward, state=state), seed_of(rng)
    if clt.D is None or clt.D_mu is None or clt.D[1][1] is None:
        raise InputError("sigma2 is 0, so the estimates have no spread. Give a reward that varies.")
    shared = {"state": clt.state, "cycles": cycles, "replications": replications, "rng": seed, "workers": workers}
    mean, sigma2 = (
        replicate(model, reward, quantity=quantity, scheduler=scheduler, progress=progress, **shared)
        for quantity in ("mean", "sigma2")
    )
    points, time = np.stack([mean.estimates, np.sqrt(sigma2.estimates)], axis=1), cycles * to_float(clt.E_tau)
    centred = points - points.mean(axis=0)
    products = time * centred[:, :, None] * centred[:, None, :]

    def pairs(matrix: Array) -> Any:
        return tuple(map(tuple, matrix.tolist()))

    return JointCheck(
        state=clt.state,
        mean=clt.mean,
        sigma=clt.sigma2**0.5,
        D=clt.D,
        D_mu=clt.D_mu,
        simulated_D=pairs(products.sum(axis=0) / (len(points) - 1)),
        standard_errors=pairs(products.std(axis=0, ddof=1) / len(points) ** 0.5),
        time=time,
        replications=len(points),
        seed=seed,
        points=points,
    )
