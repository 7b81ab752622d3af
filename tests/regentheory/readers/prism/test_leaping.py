"""The states that repeated paths reach, against the search that lists them."""

import pytest

import regentheory as rt
from regentheory.readers.prism import exploring, leaping, probing, reading
from regentheory.readers.prism.successors import Successors

TANDEM = """ctmc const int N;
module a  x : [0..N];  [] x < N -> 1 : (x' = x + 1);  [go] x > 0 -> 2 : (x' = x - 1);  endmodule
module b  y : [0..N];  [go] y < N -> 1 : (y' = y + 1);  [] y > 0 -> y : (y' = y - 1);  endmodule
"""
PHASES = """ctmc const int N;
module a
  x : [0..N];  phase : [0..2];
  [] phase < 2 -> 1 : (phase' = phase + 1);
  [] phase = 2 & x < N -> 1 : (phase' = 0) & (x' = x + 1);
  [] x > 0 -> 2 : (x' = x - 1);
endmodule
"""
# Beyond a wall, a rate of 0 and an update that changes its stride, the moves are possible again but never reached.
WALLS = """ctmc const int N;
module a
  x : [-99..99] init 0;  y : [0..99];
  [] x != N & x < 99 -> 1 : (x' = x + 1);
  [] x > -99 -> max(x + N, -N - x) : (x' = x - 1);
  [] y < 99 -> 1 : (y' = y = N + min(x, 0) ? 0 : y + 1);
endmodule
"""


def leapt(chain, state):
    program = chain.language.program
    successors = Successors(program, exact=False)
    blocks = leaping.Leaps(program, successors.keys, successors.targets, successors.keys.key(state))
    return [tuple(row) for block in blocks for row in block.tolist()]


@pytest.mark.parametrize(("text", "at"), [(TANDEM, {"N": 9}), (PHASES, {"N": 16}), (WALLS, {"N": 7})])
def test_only_reachable_states_are_counted_and_each_once(program, monkeypatch, text, at):
    for name, value in {"LONG": 3, "BLOCK_CELLS": 64, "NEAR": 30}.items():
        monkeypatch.setattr(leaping, name, value)
    chain = program(text, **at)
    states = list(chain.states)
    for start in states[:: len(states) // 4]:
        found = leapt(chain, start)
        assert len(set(found)) == len(found)
        assert set(found) <= set(states)
    if text in (TANDEM, PHASES):
        assert len(leapt(chain, (0, 0))) > 0.9 * len(chain)


@pytest.mark.parametrize(("text", "room"), [(TANDEM, 64), (PHASES, 1000)])
def test_leaps_spare_the_search_of_a_narrow_model_and_keep_to_the_limit(program, monkeypatch, text, room):
    size = len(program(text, N=room))
    monkeypatch.setattr(exploring, "FIRST_PROBE", 100)
    monkeypatch.setattr(exploring, "BATCH", 300)
    monkeypatch.setattr(exploring, "_check_size", lambda *_: None)
    monkeypatch.setattr(probing.Probe, "check_states", lambda *_: None)
    loose = text.replace("[0..N", "[0..9 * N")
    monkeypatch.setattr(reading, "MOST_STATES", size)
    monkeypatch.setattr(reading, "MOST_EXACT_STATES", 0)
    assert len(program(loose, N=room)) == size
    monkeypatch.setattr(reading, "MOST_STATES", size - 70)
    with pytest.raises(rt.InputError, match=f"more than {size - 70:,} states"):
        rt.joint_clt(program(loose, N=room), "x")
