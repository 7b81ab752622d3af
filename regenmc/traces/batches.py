"""The run that batch means make of a recorded series."""

from dataclasses import replace

from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.series import Series

BY_BATCH_MEANS = "This is by batch means"
ASKED_FOR = "as was asked: no use is made of regenerations"


def run_of_series(series: Series, options: Options, why: str = ASKED_FOR) -> Run:
    """Estimate by batch means, with a note that says so, and `why`."""
    if options.state is not None:
        note_unused("state", "batch means need no return state")
    functionals = functionals_for(options, {REWARD: 0.0}, {REWARD: 0.0}, corrected=False, discrete=False)
    setup = Setup(options, functionals, None, None, 1, notes=(f"{BY_BATCH_MEANS}, {why}.",))
    run = Run._of(setup, series, fixed_cycles=False)
    return replace(run, left_out=run.warm_up)
