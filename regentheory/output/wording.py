"""The words for a hitting time, which its exact value and its estimates share."""

from regentheory.output.results import Result, Section


def accumulated(result: Result) -> str:
    """Name what the result adds up until its target is hit."""
    return "time to the target" if _counts_time(result) else "reward until the target"


def attempt_words(result: Result) -> Section:
    """Name ξ and γ. They describe one attempt, which ends at the target or on return to the start."""
    total = "time" if _counts_time(result) else "reward"
    return {"xi": f"mean {total} until a hit or a return", "gamma": "chance of a hit before a return"}


def _counts_time(result: Result) -> bool:
    """Whether the reward is 1 per unit time, which is the default when there is a target."""
    return result.provenance is not None and result.provenance["reward"] == "1"
