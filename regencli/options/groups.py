"""The options that several commands share. Each field is the keyword of that name in Python."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer.models import OptionInfo

from regencli.options.models import Source
from regencli.options.outputs import Control, controls_given, inputs_with_outputs
from regencli.options.reward_options import RewardDerivative, Rewards, SecondReward
from regencli.options.values import (
    ARITHMETIC,
    ESTIMATOR,
    OUTPUT,
    RUN,
    STATES,
    Keywords,
    count,
    given,
    number,
    option,
    refuse,
)
from regencli.process.interrupts import default_interrupt_action
from regencli.process.terminal import Terminal

if TYPE_CHECKING:
    from regentheory.chains.step_model import Model
    from regentheory.output.results import ExactResult
    from regentheory.typing import RewardLike

_QUANTITIES = (
    "Estimate mean, sigma2, second-moment, mixed-moment, moment, hitting, xi, gamma, discounted, derivative, "
    "low-bias-mean, "
    "smooth, quantile or hit-probability. By default the one that the other options imply, or else mean."
)
_IMPORTANCE = "Sample a rare target or reward with auto, failure-biasing, or a chain of your own."
_METHODS = (
    "Use standard (the default), permuted, semi-regenerative or all-permutations. Two need no cycles: batch-means, and "
    "replications for a log of runs."
)
_SET = "a list such as 3,5, a label, an expression, or all"

State = Annotated[str | None, option("Use this return state, or start. By default one is chosen.", "LABEL", STATES)]
Start = Annotated[str | None, option("Begin a run of --time here, not at the return state.", "LABEL", STATES)]
FinishCycle = Annotated[bool, option("Go on to the first regeneration after --time.", None, RUN, "--finish-cycle")]
Using = Annotated[str | None, option(f"Also regenerate at these states: {_SET}.", "SET", STATES)]
Target = Annotated[str | None, option(f"Hit these states: {_SET}.", "SET", STATES)]
Holding = Annotated[
    str | None,
    option("Choose real (the default) to draw holding times, or mean to use their moments.", "HOW", ESTIMATOR),
]
Confidence = Annotated[
    float | None, option("Set the confidence level. The default is 0.95.", "P", ESTIMATOR, read=number)
]
Steps = Annotated[int | None, option("Modify the chain to take M steps at once.", "M", ESTIMATOR, read=count)]
Blocks = Annotated[
    str | None, option("Modify the chain to leave blocks of these sizes, as in 1,3,3.", "SIZES", ESTIMATOR)
]
DiscountRate = Annotated[str | None, option("Discount the reward at this rate.", "RATE", ESTIMATOR)]
DiscountFactor = Annotated[
    str | None, option("Discount the reward by this factor for each step of a DTMC.", "B", ESTIMATOR)
]
Parameter = Annotated[str | None, option("Differentiate the mean in this parameter.", "NAME", ESTIMATOR)]
Seed = Annotated[int | None, option("Use this random seed. By default one is drawn, and shown.", "N", RUN, read=count)]
Workers = Annotated[int | None, option("Use this many threads. The default is one per core.", "N", RUN, read=count)]
Scheduler = Annotated[str | None, option("Run on this Dask cluster.", "ADDRESS", RUN)]
Checkpoint = Annotated[str | None, option("Save the run to this file, or continue it from there.", "FILE", RUN)]
Precision = Annotated[
    float | None, option("Run until the interval has this relative half-width.", "P", RUN, read=number)
]


def plot_option(picture: str) -> OptionInfo:
    """Declare the option --plot, whose help says what the `picture` shows."""
    return option(f"Draw {picture} to a png, svg or pdf file.", "FILE", OUTPUT)


def check_plot(path: str | None) -> None:
    """Refuse a picture that could not be saved, before any work is spent."""
    if path is not None:
        from regentheory.output.plotting import check_plot_path

        check_plot_path(path)


@dataclass(frozen=True, kw_only=True)
class Numbers:
    """The arithmetic of an exact result, and how it is printed."""

    arithmetic: Annotated[
        str | None, option("Use float (the default), rational or symbolic arithmetic.", "NAME", ARITHMETIC)
    ] = None
    digits: Annotated[int | None, option("Give this many correct digits.", "N", ARITHMETIC, read=count)] = None
    latex: Annotated[bool, option("Print LaTeX.", None, OUTPUT, "--latex")] = False

    def keywords(self, terminal: Terminal) -> Keywords:
        """Convert these options to keywords of a function of `regentheory`."""
        if self.latex and terminal.json:
            refuse("Give only one of --latex and --json.")
        return given(arithmetic=self.arithmetic, digits=self.digits)

    def interruptible(self) -> AbstractContextManager[None]:
        """Let Ctrl-C end a computation in fractions or formulas, during which FLINT blocks Python's handler."""
        return nullcontext() if self.arithmetic in (None, "float") else default_interrupt_action()

    def text(self, result: "ExactResult") -> str:
        """Write the result as a table, or as LaTeX."""
        return result.latex() if self.latex else str(result)


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """The estimator options of `regenmc.simulate`."""

    state: State = None
    using: Using = None
    target: Target = None
    quantity: Annotated[str | None, option(_QUANTITIES, "NAME", ESTIMATOR)] = None
    method: Annotated[str | None, option(_METHODS, "NAME", ESTIMATOR)] = None
    confidence: Confidence = None
    interval: Annotated[str | None, option("Use the corrected (default) or student interval.", "KIND", ESTIMATOR)] = (
        None
    )
    second_reward: SecondReward = None
    power: Annotated[str | None, option("Estimate the moment E(Y**p) with this power p.", "P", ESTIMATOR)] = None
    quantile: Annotated[str | None, option("Estimate this quantile, such as 0.95.", "P", ESTIMATOR)] = None
    function: Annotated[
        str | None, option("Estimate this smooth function of the means Y, tau and U.", "G", ESTIMATOR)
    ] = None
    discount_rate: DiscountRate = None
    discount_factor: DiscountFactor = None
    draws: Annotated[int | None, option("Draw this many orders in all-permutations.", "N", ESTIMATOR, read=count)] = (
        None
    )
    holding: Holding = None
    paths: Annotated[int | None, option("Give 2 to estimate gamma from its own path.", "N", ESTIMATOR, read=count)] = (
        None
    )
    importance: Annotated[str | None, option(_IMPORTANCE, "NAME", ESTIMATOR)] = None
    level: Annotated[
        str | None,
        option("Measure progress toward a rare event by this expression. Higher must mean closer.", "EXPR", ESTIMATOR),
    ] = None
    within: Annotated[str | None, option("Estimate the chance of a hit by this time.", "T", ESTIMATOR)] = None
    parameter: Parameter = None
    reward_derivative: RewardDerivative = None
    steps: Steps = None
    blocks: Blocks = None
    controls: Control = None

    def keywords(self) -> Keywords:
        """Convert these options to keywords of `regenmc`, with every reward left as text."""
        return given(**vars(self) | {"controls": controls_given(self.controls)})

    def inputs(
        self, source: Source, rewards: Rewards, output: list[str] | None = None
    ) -> "tuple[Model, RewardLike | None, Keywords]":
        """Load the model and its reward, and return them with the keywords for the estimator."""
        files = {name: getattr(self, name) for name in ("second_reward", "reward_derivative", "importance")}
        model, reward, further = inputs_with_outputs(source, rewards, output, self.controls, **files)
        return model, reward, self.keywords() | further


@dataclass(frozen=True, kw_only=True)
class Running:
    """Where a simulation runs, and on which random numbers."""

    seed: Seed = None
    workers: Workers = None
    scheduler: Scheduler = None

    def keywords(self, terminal: Terminal, checkpoint: str | None = None) -> Keywords:
        """Convert these options to keywords of a function of `regenmc`."""
        where = given(workers=self.workers, scheduler=self.scheduler, checkpoint=checkpoint)
        # A checkpoint may hold a seed already, so none is drawn for it here.
        seed = None if checkpoint is not None and self.seed is None else terminal.seeded(self.seed)
        return where | {"rng": seed, "progress": terminal.progress}
