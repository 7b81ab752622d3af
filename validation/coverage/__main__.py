"""Run the cells, print a table in Markdown, and name those that fall short of the goal."""

import argparse
import zlib
from typing import NamedTuple

import numpy as np

from regentheory.output.plotting import check_plot_path, new_figure, saved
from validation.coverage.cells import ASSUMPTIONS, HELD_OUT, TUNING
from validation.coverage.sources import Outcome

MOST_SILENT = 0.07
STUDENT_SUFFICES, LEAST_LENGTH, MOST_WARNED, MOST_WIDTH = 0.945, 30, 0.10, 1.15
PEERS = ("batch means", "ArviZ")


class Row(NamedTuple):
    """Shares of all runs, in which one with no interval has missed. `width` is the mean ratio to Student's."""

    name: str
    length: int
    unit: str
    covers: float
    silent: float
    warned: float
    width: float
    student: float
    peers: dict[str, tuple[float, float]]  # the coverage, and the median ratio of the width to Student's

    @classmethod
    def of(cls, name: str, length: int, unit: str, found: Outcome) -> "Row":
        """From a cell's runs."""

        def holds(intervals: np.ndarray) -> np.ndarray:
            return np.asarray((intervals[:, 0] <= found.exact) & (found.exact <= intervals[:, 1]))

        def widths(intervals: np.ndarray) -> np.ndarray:
            ratios = np.ptp(intervals, axis=1) / np.ptp(found.student[: len(intervals)], axis=1)
            return np.asarray(ratios[np.isfinite(ratios)] if np.isfinite(ratios).any() else [np.nan])

        covered = holds(found.corrected)
        shares = covered.mean(), (found.reliable & ~covered).mean(), 1 - found.reliable.mean()
        peers = {peer: (holds(own).mean(), float(np.median(widths(own)))) for peer, own in found.peers.items()}
        return cls(name, length, unit, *shares, widths(found.corrected).mean(), holds(found.student).mean(), peers)

    @property
    def student_suffices(self) -> bool:
        """Whether warnings and width are held to the goal here."""
        return self.student >= STUDENT_SUFFICES and self.length >= LEAST_LENGTH

    @property
    def shortfalls(self) -> list[str]:
        """The parts of the goal that it misses."""
        missed = {
            f"silent misses {self.silent:.3f}": self.silent > MOST_SILENT,
            f"warned {self.warned:.2f}": self.student_suffices and self.warned > MOST_WARNED,
            f"width {self.width:.2f}": self.student_suffices and self.width > MOST_WIDTH,
        }
        return [text for text, is_missed in missed.items() if is_missed]

    def __str__(self) -> str:
        ours = f"{self.covers:.3f} | {self.silent:.3f} | {self.warned:.2f} | {self.width:.2f} | {self.student:.3f}"
        peers = ("{:.3f} ({:.2f})".format(*self.peers[peer]) if peer in self.peers else "" for peer in PEERS)
        return f"| {self.name} | {self.length:,} {self.unit} | {ours} | {' | '.join(peers)} |"


def plot(rows: list[Row], path: str) -> None:
    """Each tool's silent misses, and what our warnings cost, against the coverage of Student's interval."""
    figure = new_figure(10, 4.2)
    student = [row.student for row in rows]
    left, right = figure.subplots(1, 2)
    left.plot(student, 1 - np.array(student), ".", color="0.5", label="Student's")
    for peer, marker, colour in zip(PEERS, "x+", ("#d95f02", "#7570b3"), strict=True):
        points = np.reshape([(row.student, 1 - row.peers[peer][0]) for row in rows if peer in row.peers], (-1, 2))
        left.plot(*points.T, marker, color=colour, label=peer)
    left.plot(student, [row.silent for row in rows], "o", color="#2171b5", markersize=4, label="corrected, if reliable")
    left.axhline(MOST_SILENT, color="black", linewidth=0.8, linestyle="--", label="goal")
    left.set(xlabel="coverage of Student's interval", ylabel="share of runs that miss with no warning")
    left.legend()
    right.plot(student, [row.warned for row in rows], "o", color="#2171b5", markersize=4)
    right.plot([STUDENT_SUFFICES, STUDENT_SUFFICES, 1], [1, MOST_WARNED, MOST_WARNED], "k--", linewidth=0.8)
    right.set(xlabel="coverage of Student's interval", ylabel="share of runs warned", xlim=(0.75, 1))
    saved(figure, path)


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 1 if a cell falls short."""
    parser = argparse.ArgumentParser(prog="python -m validation.coverage", description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="the models on which the rules were tuned")
    parser.add_argument("--only", default="", metavar="TEXT", help="the cells whose names hold this")
    parser.add_argument("--runs", type=int, default=2_000, help="in each cell")
    parser.add_argument("--seed", type=int, default=1, help="another set of paths")
    parser.add_argument("--plot", metavar="FILE", help="draw the result")
    given = parser.parse_args(arguments)
    chosen = [cells for cells in (TUNING if given.tuning else HELD_OUT + ASSUMPTIONS) if given.only in cells.name]
    if not chosen or given.runs < 2 or given.seed < 0:
        parser.error("give a text that some cell's name holds, at least 2 runs, and a seed that is not negative")
    if given.plot:
        check_plot_path(given.plot)
    print("| Cell | Length | Covers | Silent misses | Warned | Width | Student's | Batch means | ArviZ |")
    print("|---" * 9 + "|")
    rows = []
    for name, runs, lengths, unit in chosen:
        for length in lengths:
            seed = zlib.crc32(f"{name} {length} {given.seed}".encode())
            rows.append(Row.of(name, length, unit, runs(length, given.runs, seed)))
            print(rows[-1], flush=True)
    short = [row for row in rows if row.shortfalls]
    print(f"\n{len(rows) - len(short)} of {len(rows)} cells meet the goal, with {given.runs:,} runs in each.")
    for row in short:
        print(f"Short: {row.name}, {row.length:,} {row.unit}: {', '.join(row.shortfalls)}")
    if given.plot:
        plot(rows, given.plot)
    return int(bool(short))


if __name__ == "__main__":
    raise SystemExit(main())
