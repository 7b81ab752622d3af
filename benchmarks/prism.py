"""Programs in the PRISM language: building them, simulating them, and solving them, beside Storm.

Each tool reads the same file, and runs on one thread with its default settings. Times are CPU times. Run one part with
`python -m benchmarks.prism building|simulating|solving [--quick]`.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import regenmc as mc
import regentheory as rt
from benchmarks import programs
from benchmarks.exact import warm_up

Figures = Iterator[tuple[str, list[float]]]


def timed(run: Callable[..., Any], *arguments: object, **keywords: object) -> tuple[Any, float]:
    """The result, and the CPU seconds."""
    start = time.process_time()
    return run(*arguments, **keywords), time.process_time() - start


def in_file(text: str, use: Callable[[Path], Any]) -> Any:
    """What `use` makes of a file with this text."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.sm"
        path.write_text(text, encoding="utf-8")
        return use(path)


def ours(text: str, at: dict[str, float]) -> Any:
    """Our model of a program."""
    return in_file(text, lambda path: rt.load(path, at=at))


def storms(text: str, at: dict[str, float]) -> Any:
    """Storm's, with every label and reward but without the states' variables."""
    import stormpy
    from stormpy.developer import LogLevel, set_log_level

    set_log_level(LogLevel.ERR)  # or it warns of each synchronised command
    program = in_file(text, lambda path: stormpy.parse_prism_program(path, prism_compatibility=True))
    if at:
        program = stormpy.instantiate_constants(program, ",".join(f"{name}={n}" for name, n in at.items()))[0]
    return stormpy.build_model(program)


def building(quick: bool) -> Figures:
    """Our time over Storm's, from the file to the chain, on models that are wide, deep, and in between."""
    cases = {
        "six queues in series": (programs.queues(6, True), {"room": 6 if quick else 9, "arrival": 0.8}),
        "one queue": (programs.queues(1), {"room": 10 ** (5 if quick else 6), "arrival": 0.8}),
        "tandem": (programs.TANDEM, {"room": 220 if quick else 707}),
        "cluster": (programs.CLUSTER, {"size": 52 if quick else 166}),
        "polling": (programs.polling(12 if quick else 15), {}),
        "kanban": (programs.kanban(), {"cards": 3 if quick else 5}),
    }
    for load in (ours, storms):
        load(programs.TANDEM, {"room": 2})
    for name, case in cases.items():
        (size, mine), (their_size, theirs) = timed(lambda: len(ours(*case))), timed(lambda: storms(*case).nr_states)  # noqa: B023
        if size != their_size:
            raise ArithmeticError(f"{name} has {size} states, and {their_size} in Storm.")
        yield f"building, our time over Storm's {theirs:.1f} s: {name}, {size:,} states", [mine / theirs]


def simulating(quick: bool) -> Figures:
    """Twelve queues, with 10¹² states. A run's time includes its pilot, but not the compiling."""
    for name, in_series in (("side by side", False), ("in series", True)):
        model, seconds = timed(ours, programs.queues(12, in_series), {"room": 9, "arrival": 0.4})
        yield f"twelve queues {name}: seconds to find that they cannot be listed", [seconds]
        seconds = timed(mc.simulate, model, "jobs", cycles=32, rng=1, workers=1)[1]
        yield f"twelve queues {name}: seconds to compile, and for the pilot", [seconds]
        for reward in ("jobs", "served"):
            run, seconds = timed(
                mc.simulate, model, reward, transitions=10**7 if quick else 5 * 10**7, rng=1, workers=1
            )
            yield f"twelve queues {name}, reward {reward}: million steps a second", [run.transitions / seconds / 1e6]


def solving(quick: bool) -> Figures:
    """Storm's time for r over ours for r and σ², on a chain that each has built, and how far apart the two r are."""
    import stormpy

    cases = {
        "kanban": (programs.kanban(), {"cards": 3 if quick else 4}, "throughput"),
        "polling": (programs.polling(10 if quick else 13), {}, "waiting"),
        "tandem": (programs.TANDEM, {"room": 63 if quick else 255}, "jobs"),
        "cluster": (programs.CLUSTER, {"size": 24 if quick else 64}, "lost"),
        "stiff reliability": (programs.reliability(6 if quick else 7), {}, "down"),
    }
    warm_up()
    for name, (text, at, reward) in cases.items():
        chain = ours(text, at)
        peer = storms(text, at)
        question = stormpy.parse_property(f'R{{"{reward}"}}=? [LRA]')
        title = f"{name}, {len(chain):,} states"
        ratios = []
        for _ in range(1 if quick else 3):
            result, mine = timed(rt.joint_clt, chain, reward, only="mean,sigma2")
            answer, theirs = timed(stormpy.model_checking, peer, question, only_initial_states=True)
            ratios.append(theirs / mine)
        yield f"{title}: Storm's {theirs:.2f} s for r over ours for r and σ²", ratios
        yield f"{title}: relative difference in r", [abs(answer.get_value(peer.initial_states[0]) / result.mean - 1)]


PARTS = {"building": building, "simulating": simulating, "solving": solving}


def compare(quick: bool) -> Figures:
    """All three parts."""
    for part in PARTS.values():
        yield from part(quick)


if __name__ == "__main__":
    for title, figures in PARTS[sys.argv[1]]("--quick" in sys.argv):
        print(*(f"{figure:9.4g}" for figure in figures), f" {title}", flush=True)
