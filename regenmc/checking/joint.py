"""`check_joint_clt`: the simulated covariance of (r̂, σ̂), beside D and D_μ."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

import regentheory as rt
from regenmc.running.replication import replicate
from regenmc.sampling.streams import seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Array, Label, Model, enumerated, show_label, to_float
from regentheory.errors import InputError, whole_number
from regentheory.exact.long_run import Covariance
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Result
from regentheory.typing import PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 3_000


@dataclass(frozen=True, kw_only=True)
class JointCheck(Result):
    """The simulated covariance of (r̂, σ̂), beside its limits.

    Attributes
    ----------
    D, D_mu
        The limit, and what it would be if r and Eτ were known.
    simulated_D, standard_errors
        `time` × the covariance over the runs, and each entry's standard error.
    points : ndarray
        Each run's pair.
    """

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

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The 95% ellipses of D and D_μ over the simulated pairs.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure = new_figure()
        axes = figure.subplots()
        axes.plot(*self.points[:MOST_POINTS].T, ".", markersize=3, color="#6baed6", label="simulated runs")
        angles = np.linspace(0, 2 * math.pi, 241)
        circle = math.sqrt(-2 * math.log(0.05) / self.time) * np.stack([np.cos(angles), np.sin(angles)])
        curves = ((self.D, "D", "-", "black"), (self.D_mu, r"$D_\mu$, with r and E$\tau$ known", "--", "#d95f02"))
        for matrix, name, style, colour in curves:
            values, vectors = np.linalg.eigh(np.array(matrix, float))
            x, y = vectors * np.sqrt(np.maximum(values, 0)) @ circle
            axes.plot(self.mean + x, self.sigma + y, style, color=colour, label=name)
        axes.plot(self.mean, self.sigma, "+", color="black", markersize=10)
        axes.set(xlabel=r"$\hat r$", ylabel=r"$\hat\sigma$")
        axes.set_title(f"95% ellipses at return state {literal(show_label(self.state))}, time {self.time:,.4g}")
        axes.legend()
        return saved(figure, path)


@with_provenance
def check_joint_clt(
    model: Model,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    cycles: int = 10_000,
    replications: int = 1000,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
) -> JointCheck:
    """Replicate the standard estimators of r and σ on common paths, for Glynn and Iglehart's joint limit theorem.

    Parameters
    ----------
    model, reward, state, rng, workers, scheduler, progress
        As for `simulate`.
    cycles, replications : int
        The length of each run, and their number.

    Returns
    -------
    JointCheck

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> joint = mc.check_joint_clt(queue, cycles=1000, rng=1)
    >>> abs(joint.simulated_D[0][0] - joint.D[0][0]) < 4 * joint.standard_errors[0][0]
    True
    """
    cycles = whole_number("`cycles=`", cycles, least=2)
    clt = rt.joint_clt(enumerated(model, "The joint limit theorem"), reward, state=state)
    seed = seed_of(rng)
    if clt.D is None or clt.D_mu is None or clt.D[1][1] is None:
        raise InputError("sigma2 is 0, so the estimates have no spread. Give a reward that varies.")
    mean = replicate(
        model, reward, also=["sigma2"], state=clt.state, cycles=cycles, replications=replications, rng=seed,
        workers=workers, scheduler=scheduler, progress=progress,
    )  # fmt: skip
    (sigma2,) = mean.also
    points = np.stack([mean.estimates, np.sqrt(sigma2.estimates)], axis=1)
    time = cycles * to_float(clt.E_tau)
    centred = points - points.mean(axis=0)
    products = time * centred[:, :, None] * centred[:, None, :]

    def pairs(matrix: Array) -> Covariance:
        (a, b), (c, d) = matrix.tolist()
        return (a, b), (c, d)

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
