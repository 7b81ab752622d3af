"""Check `outputs=`, which names several rewards on one model. Exact results and estimates share these rules."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from regentheory.errors import InputError, option, quoted

#: The most outputs in one call. The work grows with the number of pairs of them.
MOST_OUTPUTS = 40


def checked_outputs(outputs: object, reward: object) -> dict[str, Any]:
    """Return the rewards of the outputs by name. `reward` is the call's single reward, which must not be given too."""
    if not isinstance(outputs, Mapping) or not outputs:
        raise InputError(
            f"{option('outputs')} must give a name and a reward for at least one output, not {quoted(outputs)}. "
            'Write it like {"length": "x", "empty": "x == 0"}.'
        )
    if reward is not None:
        raise InputError(
            f"Give {option('reward')} or {option('outputs')}, not both. To keep the reward, make it a further output."
        )
    if len(outputs) > MOST_OUTPUTS:
        raise InputError(
            f"There are {len(outputs)} outputs, but one call takes at most {MOST_OUTPUTS}. Split them into groups."
        )
    for name, own_reward in outputs.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The name of an output must be some text, not {quoted(name)}.")
        if own_reward is None:
            raise InputError(f"The output {quoted(name)} has no reward. Give it one, such as x.")
    return dict(outputs)


@contextmanager
def naming_output(name: str) -> Iterator[None]:
    """Say which output is at fault, if the work within this context is refused."""
    try:
        yield
    except InputError as error:
        raise InputError(f"For the output {quoted(name)}: {error}") from None
