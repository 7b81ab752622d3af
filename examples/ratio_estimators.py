"""Compare the classical, Tin, Beale and jackknife ratio estimators of the mean length of a queue.

The classical ratio has a bias of order 1/m after m cycles. The other three remove that term, and on this queue they pay
for it with a larger variance. Give the name of a folder to save the table as LaTeX and the plot as a PDF there.
"""

import sys
from pathlib import Path

import regenmc as mc
import regentheory as rt

ESTIMATORS = {"classical": "ratio", "Tin": "tin", "Beale": "beale", "jackknife": "jackknife"}
QUEUE = rt.models.queue(arrival=1, service=2, servers=1, capacity=10)


def study(cycles: tuple[int, ...] = (10, 20, 40, 80), replications: int = 100_000) -> mc.Comparison:
    """Run the four estimators on the same paths, with cycles that start when the queue empties."""
    return mc.compare(ESTIMATORS, QUEUE, "x", state=0, cycles=cycles, replications=replications, rng=1)


if __name__ == "__main__":
    result = study()
    print(result)
    if len(sys.argv) > 1:
        folder = Path(sys.argv[1])
        caption = "Four ratio estimators of the mean length of the M/M/1/10 queue at load 1/2"
        (folder / "ratios.tex").write_text(result.to_latex(caption, label="tab:ratios"), encoding="utf-8")
        result.plot(folder / "ratios.pdf")
