"""A snapshot keeps what a function takes from outside, and its digest follows any change."""

import dataclasses
import enum
import functools
import pickle
import threading
import types

import cloudpickle
import numpy as np
import pytest

from regenmc.sampling.unlisted.snapshots import Snapshot


class Colour(enum.Enum):
    RED = 1


@dataclasses.dataclass
class Base:
    values: list

    @property
    def first(self):
        return self.values[0]


class Derived(Base):
    def __call__(self):
        return super().first * Colour.RED.value * isinstance(self, Base)


def recursive(values):
    def function(depth=2):
        return function(depth - 1) if depth else values[0]

    return function


def through_a_module(values):
    module = types.ModuleType("helpers")
    module.helper = lambda: values[0]
    return lambda: module.helper()


@pytest.mark.parametrize("values", [[1], np.array([1]), {0: 1}], ids=type)
@pytest.mark.parametrize(
    "make",
    [
        recursive,
        through_a_module,
        Derived,
        lambda values: Derived(values).__call__,
        lambda values: lambda *, given=values: given[0],
        lambda values: functools.partial(lambda given: given[0], values),
    ],
)
def test_a_later_change_alters_the_digest_and_not_the_copy(make, values):
    values = values.copy()
    function = make(values)
    snapshot = Snapshot.of(function)
    assert function() == 1
    assert Snapshot.of(function) == snapshot
    values[0] = 2
    assert Snapshot.of(function) != snapshot
    assert (function(), snapshot.function(), pickle.loads(cloudpickle.dumps(snapshot)).function()) == (2, 1, 1)


def test_what_cannot_be_copied_is_shared_and_reported():
    lock = threading.Lock()
    snapshot = Snapshot.of(lambda: lock)
    assert snapshot.function() is lock
    assert not snapshot.is_complete
