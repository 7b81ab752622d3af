"""The time of the derivatives in all parameters, over that of the value alone.

The model is a PRISM program of independent kinds of machine, each with its own rates of failure and of repair. Listing
the program again is timed apart from the solving, beside the time of its first listing.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import regentheory as rt


def program(kinds: int) -> str:
    """Write a model with two machines of each kind, which has 3**kinds states."""
    lines = ["ctmc"]
    for k in range(kinds):
        lines += [
            f"const double fail{k} = {k + 1}/1000; const double repair{k} = 1 + {k}/10;",
            f"module kind{k} down{k} : [0..2];",
            f"[] down{k}<2 -> (2-down{k})*fail{k} : (down{k}'=down{k}+1);",
            f"[] down{k}>0 -> repair{k} : (down{k}'=down{k}-1); endmodule",
        ]
    total = "+".join(f"down{k}" for k in range(kinds))
    return "\n".join([*lines, f'label "lost" = {total} >= 10;'])


def seconds(task: Callable[[], object]) -> float:
    """The CPU time of a task."""
    start = time.process_time()
    task()
    return time.process_time() - start


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """The ratios for the listing, the long-run mean and the mean time to failure."""
    kinds = 10 if quick else 11
    size = f"{3**kinds:,} states, {2 * kinds} parameters"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "machines.sm"
        path.write_text(program(kinds))
        listings = []
        for _ in range(3):
            start = time.process_time()
            chain = rt.load(path)
            first = time.process_time() - start
            assert isinstance(chain, rt.Chain)
            assert chain.language is not None
            listings.append(seconds(partial(chain.language.opened, chain.parameters)) / first)
    yield f"listing with symbols, over the first listing: {size}", listings

    mean = partial(rt.joint_clt, chain, "lost", only="mean")
    eta = partial(rt.hitting, chain, target="lost")
    for name, value, gradient in (
        ("the long-run mean", mean, partial(rt.derivative, chain, "lost", parameter="all")),
        ("the hitting time", eta, partial(eta, parameter="all")),
    ):
        value()  # This loads the kernels.
        yield f"all derivatives, over {name} alone: {size}", [seconds(gradient) / seconds(value) for _ in range(3)]
