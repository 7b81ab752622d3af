"""List every move out of many states at once, by a generated loop. Importance sampling chooses among them.

The loop is `advance(states, moves, rates, weights, reached, indicator)`, and returns the number of moves:

- `states` has a row for each state, and `moves` holds the arrays of `ProgramMoves` other than the rates.
- `rates[k]` is the total rate out of state k, or 1 in a DTMC. A deadlock has the rate 0, and one move to itself.
- `weights` is work space, with an entry for each combination of updates that can make a move.
- `reached` and `indicator` are as in `stepping.py`, whose code computes the weights.
"""

import math
from collections.abc import Sequence
from itertools import product

from regentheory.chains.language import NO_JUMP
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.stepping import LoopWriter, Lottery, Outcome

# Synchronised modules multiply their numbers of updates. The moves are listed only up to this many combinations.
MOST_COMBINATIONS = 2_000


def combination_count(program: Program) -> int:
    """Return the greatest number of moves that a state can have."""
    count = 0
    for group in program.groups:
        count += math.prod(sum(len(command.updates) for command in part) for part in group.parts)
    return max(1, count)


class MovesWriter(LoopWriter):
    """Writes the source of the loop for one program."""

    next_state = "successors[count, {}]"

    def write_loop(self) -> None:
        """Write the function. It keeps the weight of each combination, and then makes those that are positive."""
        width = len(self.program.variables)
        with self.block("def advance(states, moves, rates, weights, reached, indicator)"):
            self.line("origins, successors, probabilities, actions = moves")
            self.line("count = 0")
            with self.block("for k in range(len(rates))"):
                self.line("reached[0] = k")
                for position in range(width):
                    self.line(f"v{position} = states[k, {position}]")
                self.share_formulas(self.program)
                combinations = self._write_weights()
                self._write_moves(combinations, width)
            self.line("return count")

    def _write_weights(self) -> list[tuple[int, tuple[Outcome, ...]]]:
        """Write code that fills `weights`. Return the action code and the updates of each entry."""
        self._combinations: list[tuple[int, tuple[Outcome, ...]]] = []
        for group in self.program.groups:
            for outcome in self._outcomes(group):
                outcome.write()  # This calls `_move`.
        for position, (_, updates) in enumerate(self._combinations):
            self.line(f"weights[{position}] = {' * '.join(update.weight for update in updates)}")
        return self._combinations

    def _move(self, code: int, lotteries: Sequence[Lottery]) -> None:
        """Note every way to choose one update from each module that takes part."""
        self._combinations += [(code, updates) for updates in product(*(lottery.outcomes for lottery in lotteries))]

    def _write_moves(self, combinations: list[tuple[int, tuple[Outcome, ...]]], width: int) -> None:
        count = len(combinations)
        self.line("total = 0.0")
        with self.block(f"for case in range({count})"):
            self.line("total += weights[case]")
        self._require("total < inf")
        self.line(f"rates[k] = {'total' if self.program.kind == 'ctmc' else '1.0 if total > 0 else 0.0'}")

        # The extra case at the end is the move of a deadlock.
        with self.block(f"for case in range({count + 1})"):
            self.line(f"is_deadlock = case == {count} and total == 0")
            with self.block(f"if is_deadlock or (case < {count} and weights[case] > 0)"):
                self.line("origins[count] = k")
                self.line("probabilities[count] = 1.0 if is_deadlock else weights[case] / total")
                with self.block(f"for position in range({width})"):
                    self.line("successors[count, position] = states[k, position]")
                self._write_cases([*combinations, (NO_JUMP, ())], 0, count + 1)
                self.line("count += 1")

    def _write_cases(self, combinations: list[tuple[int, tuple[Outcome, ...]]], low: int, high: int) -> None:
        """Find the present case among those from `low` up to `high` by bisection, and apply its updates."""
        if high - low == 1:
            code, updates = combinations[low]
            self.line(f"actions[count] = {code}")
            for update in updates:
                update.write()
            return
        middle = (low + high) // 2
        with self.block(f"if case < {middle}"):
            self._write_cases(combinations, low, middle)
        with self.block("else"):
            self._write_cases(combinations, middle, high)
