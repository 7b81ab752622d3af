"""`check_joint_clt`: compare the simulated covariance of (r̂, σ̂) with its limit.

Glynn and Iglehart (1987) show that √t (r̂ − r, σ̂ − σ) tends to a normal law with a covariance matrix D. The matrix D_μ
is the limit for an estimator of σ that is given the true values of r and Eτ.
"""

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
from regentheory.output.plotting import AxesLike, literal, panels, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Result
from regentheory.typing import PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The plot shows at most this many runs.
MOST_POINTS = 3_000


@dataclass(frozen=True, kw_only=True)
class JointCheck(Result):
    """The simulated covariance of (r̂, σ̂), beside its limits.

    Attributes
    ----------
    D, D_mu
        The limiting covariance matrix, and what it would be if r and Eτ were known.
    simulated_D, standard_errors
        The covariance over the runs multiplied by `time`, and the standard error of each entry.
    time
        The mean duration of a run.
    points : ndarray
        A row (r̂, σ̂) for each run.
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

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the simulated pairs, with the 95% ellipses of D and D_μ.

        Parameters
        ----------
        path : path, optional
            A png, svg or pdf file to save the figure to.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, (axes,) = panels(ax)
        axes.plot(*self.points[:MOST_POINTS].T, ".", markersize=3, color="#6baed6", label="simulated runs")
        axes.plot(*self._ellipse(self.D), color="black", label="$D$")
        axes.plot(*self._ellipse(self.D_mu), "--", color="#d95f02", label=r"$D_\mu$, with $r$ and E$\tau$ known")
        axes.plot(self.mean, self.sigma, "+", color="black", markersize=10, label="exact values")

        time = f"{self.time:,.0f}" if 1e3 <= self.time < 1e9 else f"{self.time:.3g}"
        axes.set_title(f"95% ellipses at return state {literal(show_label(self.state))}, time {time}")
        axes.set(xlabel=r"$\hat r$", ylabel=r"$\hat\sigma$")
        bottom, top = axes.get_ylim()
        axes.set_ylim(top=top + 0.2 * (top - bottom))  # This leaves room for the legend.
        axes.legend(loc="upper center", ncols=2)
        return saved(figure, path)

    def _ellipse(self, covariance: Covariance) -> tuple[Array, Array]:
        """Return points around the ellipse that holds 95% of the limiting normal law of (r̂, σ̂)."""
        # A standard normal pair lies outside a circle of radius ρ with probability exp(−ρ²/2).
        radius = math.sqrt(-2 * math.log(0.05) / self.time)
        angles = np.linspace(0, 2 * math.pi, 241)
        circle = radius * np.stack([np.cos(angles), np.sin(angles)])

        eigenvalues, eigenvectors = np.linalg.eigh(np.array(covariance, float))
        square_root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
        x, y = square_root @ circle
        return self.mean + x, self.sigma + y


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

    means = replicate(
        model,
        reward,
        also=["sigma2"],
        state=clt.state,
        cycles=cycles,
        replications=replications,
        rng=seed,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    (variances,) = means.also
    points = np.stack([means.estimates, np.sqrt(variances.estimates)], axis=1)

    # Each run contributes a 2 × 2 matrix of products, whose mean is the scaled covariance.
    time = cycles * to_float(clt.E_tau)
    centred = points - points.mean(axis=0)
    products = time * centred[:, :, None] * centred[:, None, :]
    return JointCheck(
        state=clt.state,
        mean=clt.mean,
        sigma=clt.sigma2**0.5,
        D=clt.D,
        D_mu=clt.D_mu,
        simulated_D=_as_tuples(products.sum(axis=0) / (len(points) - 1)),
        standard_errors=_as_tuples(products.std(axis=0, ddof=1) / len(points) ** 0.5),
        time=time,
        replications=len(points),
        seed=seed,
        points=points,
    )


def _as_tuples(matrix: Array) -> Covariance:
    (a, b), (c, d) = matrix.tolist()
    return (a, b), (c, d)
