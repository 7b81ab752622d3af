"""The papers' birth–death chains, on the states 0, 1, 2, ..."""

from collections.abc import Mapping

import numpy as np

from regentheory.chains.chain import Chain, Kind
from regentheory.chains.numbers import Array, Number, NumberLike
from regentheory.chains.states import States
from regentheory.models.parameters import built_in_model, count, linear_chain, rate

#: A parameter's value, and its multiples in each state's weight down and in its weight up.
Term = tuple[Number, Array | int, Array | int]


def birth_death_chain(
    kind: Kind, size: int, terms: Mapping[str, Term], fixed: tuple[Array | int, Array | int] = (0, 0)
) -> Chain:
    """Build the chain whose weights down and up are `fixed`, plus each parameter times its multiples."""
    x = np.arange(size)

    def both(down: Array | int, up: Array | int) -> Array:
        """Make a row for each state. The lowest state has no move down, and the highest has none up."""
        return np.stack([down * (x > 0), up * (x < size - 1)], axis=1)

    linear = {name: (value, both(down, up)) for name, (value, down, up) in terms.items()}
    neighbours = np.stack([x - 1, x + 1], axis=1)
    return linear_chain(kind, States(x), neighbours, linear, both(*fixed))


@built_in_model
def ehrenfest(size: NumberLike = 8) -> Chain:
    """Ehrenfest's urn: at each step one ball, drawn at random, changes sides.

    Parameters
    ----------
    size : int
        The number of balls.

    Returns
    -------
    Chain
        A DTMC on the number of balls on one side.

    Examples
    --------
    >>> import regentheory as rt
    >>> print(rt.joint_clt(rt.models.ehrenfest(5), arithmetic="rational").mean)
    5/2
    """
    balls = count("size", size)
    x = np.arange(balls + 1)
    return birth_death_chain("dtmc", len(x), terms={}, fixed=(x, balls - x))


@built_in_model
def erlang_loss(servers: NumberLike = 15, load: NumberLike = "15/2") -> Chain:
    """The jump chain of Erlang's loss system.

    Parameters
    ----------
    servers : int
        The number of servers.
    load : NumberLike
        The arrival rate over one server's rate of service.

    Returns
    -------
    Chain
        A DTMC on the number x of busy servers. Until all are busy, it goes up with probability load/(x + load).

    Examples
    --------
    >>> import regentheory as rt
    >>> print(rt.joint_clt(rt.models.erlang_loss(2, 1), arithmetic="rational").mean)
    1
    """
    x = np.arange(count("servers", servers) + 1)
    arrivals: Term = (rate("load", load), 0, 1)
    return birth_death_chain("dtmc", len(x), terms={"load": arrivals}, fixed=(x, 0))


@built_in_model
def repairman(
    machines: NumberLike = 10,
    spares: NumberLike = 4,
    servers: NumberLike = 3,
    failure: NumberLike = 1,
    repair: NumberLike = 4,
) -> Chain:
    """The repairman problem. Spares do not fail while they wait.

    Parameters
    ----------
    machines, spares : int
        The numbers of machines at work and in reserve when none is down.
    servers : int or "inf"
        The number of repairmen.
    failure, repair : NumberLike
        The rate at which one machine fails, and at which one repairman mends.

    Returns
    -------
    Chain
        A CTMC on the number of machines down.

    Examples
    --------
    >>> import regentheory as rt
    >>> print(rt.joint_clt(rt.models.repairman(1, 0, 1, 1, 4), arithmetic="rational").mean)
    1/5
    """
    machines = count("machines", machines)
    total = machines + count("spares", spares, least=0)
    x = np.arange(total + 1)
    at_work = np.minimum(machines, total - x)
    repairmen = min(count("servers", servers, unbounded=True), total)
    under_repair = np.minimum(x, repairmen)
    terms: dict[str, Term] = {
        "failure": (rate("failure", failure), 0, at_work),
        "repair": (rate("repair", repair), under_repair, 0),
    }
    return birth_death_chain("ctmc", total + 1, terms)
