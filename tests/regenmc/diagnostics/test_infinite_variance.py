"""`simulate` and `check` agree on whether importance sampling has an infinite variance."""

import pytest

import regenmc as mc
import regentheory as rt


def tandem(arrival, first, second, limit=25):
    rates = {}
    for waiting in range(limit + 1):
        for served in range(limit + 1 - waiting):
            if waiting + served < limit:
                rates[(waiting, served), (waiting + 1, served)] = arrival
            if waiting:
                rates[(waiting, served), (waiting - 1, served + 1)] = first
            if served:
                rates[(waiting, served), (waiting, served - 1)] = second
    return rt.ctmc(rates)


def says_infinite(result):
    return any("variance is infinite" in note for note in result.notes)


@pytest.mark.parametrize(("rates", "is_infinite"), [((0.1, 0.45, 0.45), True), ((0.1, 0.7, 0.2), False)])
@pytest.mark.parametrize("quantity", ["hitting", "gamma"])
def test_tandem_queues_with_the_arrival_and_last_service_rates_swapped(rates, is_infinite, quantity):
    model = tandem(*rates)
    target = [state for state in model.states if sum(state) == 25]
    options = {"state": (0, 0), "target": target, "importance": tandem(*rates[::-1]), "quantity": quantity}
    run = mc.simulate(model, cycles=5_000, rng=1, workers=1, **options)
    checked = mc.check("standard", model, cycles=200, replications=50, rng=1, workers=1, **options)
    assert says_infinite(run) == says_infinite(checked) == is_infinite
    assert run.reliable != is_infinite
    assert not any("should do" in note for note in run.notes)
