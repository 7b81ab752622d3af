"""The options --output and --control, each of which may be repeated and holds two parts joined by an equals sign."""

from typing import Annotated, Any

from regencli.options.models import Source
from regencli.options.reward_options import Rewards
from regencli.options.values import REWARD, Keywords, option, refuse

_OUTPUT_HELP = "Name one of several rewards, in place of --reward. Repeat it to get each, and their covariance."
_CONTROL_HELP = "Use a reward with a known long-run mean as a control variate. It may be repeated."

Output = Annotated[list[str] | None, option(_OUTPUT_HELP, "NAME=REWARD", REWARD, "--output")]
Control = Annotated[list[str] | None, option(_CONTROL_HELP, "REWARD=MEAN", REWARD, "--control")]

# An equals sign that follows one of these characters is the end of a comparison, and so does not join two parts.
_COMPARISON_STARTS = ("=", "<", ">", "!")


def outputs_given(settings: list[str] | None) -> dict[str, str] | None:
    """Read each --output. A name holds no equals sign, so the first one ends it."""
    from regentheory.errors import quoted

    outputs: dict[str, str] = {}
    for setting in settings or ():
        name, _, reward = (part.strip() for part in setting.partition("="))
        if not name or not reward or name.endswith(_COMPARISON_STARTS) or reward.startswith("="):
            refuse(f"--output {quoted(setting)} needs a name and then a reward, as in --output 'empty=x==0'.")
        if name in outputs:
            refuse(f"There are two outputs called {quoted(name)}. Give each --output a name of its own.")
        outputs[name] = reward
    return outputs or None


def controls_given(settings: list[str] | None) -> list[tuple[str, str]] | None:
    """Read each --control. A reward may hold equals signs but a mean does not, so the last one divides the two."""
    from regentheory.errors import quoted

    controls = []
    for setting in settings or ():
        reward, _, mean = (part.strip() for part in setting.rpartition("="))
        if not reward or not mean or reward.endswith(_COMPARISON_STARTS):
            refuse(f"--control {quoted(setting)} needs a reward and then its known mean, as in --control 'x==0=1/4'.")
        controls.append((reward, mean))
    return controls or None


def inputs_with_outputs(
    source: Source, rewards: Rewards, output: list[str] | None, control: list[str] | None = None, **further: str | None
) -> tuple[Any, Any, Keywords]:
    """Do the work of `Source.inputs`, and add the keywords `outputs` and `controls`, whose rewards may be files too."""
    outputs = outputs_given(output) or {}
    controls = controls_given(control) or []
    # The readers take each reward under a key. They show the part of the key before the space in their messages.
    texts = {f"outputs {name}": text for name, text in outputs.items()}
    texts |= {f"controls {number}": text for number, (text, _) in enumerate(controls)}
    model, reward, keywords = source.inputs(rewards, **further, **texts)

    if outputs:
        keywords["outputs"] = {name: keywords.pop(f"outputs {name}") for name in outputs}
    if controls:
        keywords["controls"] = [(keywords.pop(f"controls {number}"), mean) for number, (_, mean) in enumerate(controls)]
    return model, reward, keywords
