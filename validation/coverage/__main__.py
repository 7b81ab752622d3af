"""Measure how often intervals miss, print a table in Markdown, and name the cells that fall short of the goal.

A *cell* is one source of runs at one length. A *silent miss* is a run that is marked reliable, but whose interval does
not contain the true value.
"""

import argparse
import zlib
from typing import NamedTuple

import numpy as np

from regentheory.output.plotting import check_plot_path, new_figure, saved
from validation.coverage.cells import ASSUMPTIONS, HELD_OUT, OUTPUTS, REPLICATIONS, TUNING
from validation.coverage.rare import RARE_EVENTS
from validation.coverage.sources import Outcome

# The goal for every cell: at most this share of its runs are silent misses.
MOST_SILENT = 0.07
# A cell is easy if Student's interval covers this often ...
STUDENT_SUFFICES = 0.945
# ... and its runs are at least this long.
LEAST_LENGTH = 30
# In an easy cell, at most this share of the runs should be warned ...
MOST_WARNED = 0.10
# ... and the corrected interval should be at most this many times as wide as Student's.
MOST_WIDTH = 1.15
PEERS = ("batch means", "ArviZ")
STUDIES = {
    "main": HELD_OUT + ASSUMPTIONS,
    "replications": REPLICATIONS,
    "outputs": OUTPUTS,
    "rare": RARE_EVENTS,
    "tuning": TUNING,
}


class Row(NamedTuple):
    """The results of one cell.

    `covers`, `silent`, `warned` and `student` are shares of all runs, and a run with no interval counts as a miss.
    `width` is the mean ratio of the corrected interval's width to Student's. `peers` gives each other tool's
    coverage, and the median ratio of its width to Student's.
    """

    name: str
    length: int
    unit: str
    covers: float
    silent: float
    warned: float
    width: float
    student: float
    peers: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, name: str, length: int, unit: str, found: Outcome) -> "Row":
        """Summarise the runs of a cell."""

        def covers(intervals: np.ndarray) -> np.ndarray:
            return np.asarray((intervals[:, 0] <= found.exact) & (found.exact <= intervals[:, 1]))

        def relative_widths(intervals: np.ndarray) -> np.ndarray:
            ratios = np.ptp(intervals, axis=1) / np.ptp(found.student[: len(intervals)], axis=1)
            finite = ratios[np.isfinite(ratios)]
            return finite if len(finite) else np.array([np.nan])

        covered = covers(found.corrected)
        peers = {
            peer: (covers(intervals).mean(), float(np.median(relative_widths(intervals))))
            for peer, intervals in found.peers.items()
        }
        return cls(
            name,
            length,
            unit,
            covers=covered.mean(),
            silent=(found.reliable & ~covered).mean(),
            warned=1 - found.reliable.mean(),
            width=relative_widths(found.corrected).mean(),
            student=covers(found.student).mean(),
            peers=peers,
        )

    @property
    def student_suffices(self) -> bool:
        """Whether the cell is easy, so that the goals for warnings and width apply too."""
        return self.student >= STUDENT_SUFFICES and self.length >= LEAST_LENGTH

    @property
    def shortfalls(self) -> list[str]:
        """The parts of the goal that the cell misses."""
        missed = {
            f"silent misses {self.silent:.3f}": self.silent > MOST_SILENT,
            f"warned {self.warned:.2f}": self.student_suffices and self.warned > MOST_WARNED,
            f"width {self.width:.2f}": self.student_suffices and self.width > MOST_WIDTH,
        }
        return [text for text, is_missed in missed.items() if is_missed]

    @property
    def own_columns(self) -> str:
        """The columns of the table that describe Regenkit's intervals."""
        return f"{self.covers:.3f} | {self.silent:.3f} | {self.warned:.2f} | {self.width:.2f} | {self.student:.3f}"

    def __str__(self) -> str:
        peers = ("{:.3f} ({:.2f})".format(*self.peers[peer]) if peer in self.peers else "" for peer in PEERS)
        return f"| {self.name} | {self.length:,} {self.unit} | {self.own_columns} | {' | '.join(peers)} |"


def report_shortfalls(rows: list[Row], runs: int) -> int:
    """Print which cells miss the goal, and return the exit status: 1 if any does."""
    short = [row for row in rows if row.shortfalls]
    print(f"\n{len(rows) - len(short)} of {len(rows)} cells meet the goal, with {runs:,} runs in each.")
    for row in short:
        print(f"Short: {row.name}, {row.length:,} {row.unit}: {', '.join(row.shortfalls)}")
    return int(bool(short))


def plot(rows: list[Row], path: str) -> None:
    """Plot each tool's silent misses, and the share of runs warned, against the coverage of Student's interval."""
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
    """Run the study, and return the exit status: 1 if a cell falls short."""
    parser = argparse.ArgumentParser(prog="python -m validation.coverage", description=__doc__)
    parser.add_argument("study", nargs="?", default="main", choices=STUDIES, help="which cells to run")
    parser.add_argument("--only", default="", metavar="TEXT", help="only cells with this in their name")
    parser.add_argument("--runs", type=int, default=2_000, help="the number of runs in each cell")
    parser.add_argument("--seed", type=int, default=1, help="another set of paths")
    parser.add_argument("--plot", metavar="FILE", help="draw the result")
    given = parser.parse_args(arguments)
    chosen = [cells for cells in STUDIES[given.study] if given.only in cells.name]
    if not chosen or given.runs < 2 or given.seed < 0:
        parser.error("give a part of the name of some cell, at least 2 runs, and a seed that is not negative")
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
    if given.plot:
        plot(rows, given.plot)
    return report_shortfalls(rows, given.runs)


if __name__ == "__main__":
    raise SystemExit(main())
