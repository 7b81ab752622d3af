"""The bulk count of states against the search that lists them."""

import numpy as np
import pytest

import regentheory as rt
from benchmarks import programs
from regentheory.readers.prism import counting, exploring, probing, reading

# Moves of weight 0, updates with one target, negative and wide ranges, and three modules that move together.
AWKWARD = """dtmc
module a
  x : [-200..200] init 0;
  [go] x > -9 & x < 9 -> 0.5 : (x' = x + 1) + 0.5 : (x' = x - 1) + 0 : (x' = 100);
  [go] x = 9 | x = -9 -> (x' = 0);
endmodule
module b
  y : [0..40];
  [go] true -> min(y, 20) / 20 : (y' = 0) + 1 - min(y, 20) / 20 : (y' = y + 1);
endmodule
module c
  on : bool;
  [go] true -> 0.5 : (on' = !on) + 0.25 : (on' = x > 0) + 0.25 : true;
  [] on -> (on' = false);
endmodule
"""


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(counting, "SMALLEST_BATCH", 1)
    monkeypatch.setattr(counting, "SLOTS_PER_STATE", 10_000)


def counts_more_than(chain, most):
    program = chain.language.program
    start = [values[0] for values in reading.initial_boxes(program, 10)[0]]
    return counting.reaches_more_than(program, np.array([start]), most)


@pytest.mark.parametrize(("text", "at"), [(AWKWARD, {}), (programs.kanban(), {"cards": 1}), (programs.polling(4), {})])
def test_every_state_is_counted_once(program, text, at):
    chain = program(text, **at)
    assert counts_more_than(chain, len(chain) - 1)
    assert not counts_more_than(chain, len(chain))


@pytest.mark.parametrize("room", ["MOST_WAITING_BYTES", "MOST_MOVE_BYTES"])
def test_a_count_without_room_falls_short(program, monkeypatch, room):
    chain = program(programs.polling(4))
    monkeypatch.setattr(counting, room, 16)
    assert not counts_more_than(chain, len(chain) - 1)


def test_the_count_spares_the_search(program, monkeypatch):
    monkeypatch.setattr(exploring, "FIRST_PROBE", 100)
    monkeypatch.setattr(exploring, "BATCH", 300)
    monkeypatch.setattr(exploring, "_check_size", lambda *_: None)
    monkeypatch.setattr(probing, "WALK", 5)
    monkeypatch.setattr(reading, "MOST_STATES", 1000)
    with pytest.raises(rt.InputError, match=r"more than 1,000 states\."):
        rt.joint_clt(program(programs.queues(3), room=10, arrival=1), "jobs")
