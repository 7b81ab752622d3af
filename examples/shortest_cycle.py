"""How good is the rule "return to the state with the shortest cycles" for σ², for coverage, and in a short run?

Run `python examples/shortest_cycle.py [--chains N] [--figures DIR] [--coverage] [--budget CYCLES]`.
It prints Markdown tables. Every variance is exact; only the chains are random.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

import regentheory as rt
from regentheory.plotting import new_figure, saved

TIE = 1 + 1e-9


def built_in_models():
    """Each model with its level, the level's square, and whether the level is in its upper third."""
    models = [rt.models.ehrenfest(size) for size in (4, 8, 14, 20, 30)]
    models += [rt.models.erlang_loss(servers, load * servers) for servers in (5, 15, 30) for load in (0.5, 1)]
    for load, servers, capacity in itertools.product((0.5, 0.8, 1.2), (1, 5), (14, 40)):
        models.append(rt.models.queue(load * servers, 1, servers, capacity))
    models += [rt.models.repairman(10, 4, servers, 1, repair) for servers in (1, 3) for repair in (2, 4, 12)]
    models += [rt.models.parallel_queues(stations=k, capacity=4, arrival=0.6 * k, service=1) for k in (2, 3)]
    for model in models:
        level = np.array([np.sum(state) for state in model.states])
        yield from ((model, reward) for reward in (level, level**2, level > 2 * level.max() / 3))


def stochastic(weights):
    return weights / weights.sum(axis=1, keepdims=True)


def sparse_weights(rng, size, spread):
    """A ring, so that the chain is irreducible, and up to two more moves from each state."""
    weights = np.zeros((size, size))
    for state in range(size):
        others = rng.choice(np.delete(np.arange(size), state), 2)
        weights[state, [(state + 1) % size, *others]] = rng.lognormal(0, spread, 3)
    return weights


def dense_dtmc(rng, size):
    return rt.dtmc(stochastic(rng.exponential(size=(size, size))))


def sparse_dtmc(rng, size):
    return rt.dtmc(stochastic(sparse_weights(rng, size, 1)))


def stiff_ctmc(rng, size):
    return rt.ctmc(sparse_weights(rng, size, 2))


def semi_markov(rng, size):
    laws = [rt.holding.gamma(*rng.lognormal(0, 1, 2)) for _ in range(size)]
    return rt.semi_markov(stochastic(sparse_weights(rng, size, 1)), laws)


def birth_death_ctmc(rng, size):
    up, down = rng.lognormal(0, 0.5, (2, size - 1))
    return rt.ctmc(np.diag(up, 1) + np.diag(down, -1))


FAMILIES = {
    "dense DTMC": dense_dtmc,
    "sparse DTMC": sparse_dtmc,
    "stiff CTMC": stiff_ctmc,
    "semi-Markov": semi_markov,
    "birth–death CTMC": birth_death_ctmc,
}


def random_chains(make, count, seed, most=30):
    """Chains of 5 to `most` states, each with independent normal rewards."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        size = int(rng.integers(5, most + 1))
        yield make(rng, size), rng.normal(size=size)


def measure(chain, reward):
    """The variances of the shortest cycle, the best pair and all states, over that of the best state."""
    result = rt.rank_states(chain, reward)
    lengths, variances = result.ranking.column("E_tau"), result.ranking.column("variance")
    shortest = variances[lengths <= lengths.min() * TIE].min()  # a tie goes the rule's way
    return np.array([shortest, rt.rank_states(chain, reward, size=2).best.variance, result.bound]) / variances[0]


def measure_coverage(chain, reward):
    """The losses of coverage at the shortest cycle and at the least d22, over that at the best state."""
    rows = rt.rank_states(chain, reward, by="coverage").ranking
    losses = {row.states: abs(row.coverage_error) for row in rows}
    least_length = min(row.E_tau for row in rows)
    shortest = min(losses[row.states] for row in rows if row.E_tau <= least_length * TIE)
    least_d22 = losses[rt.rank_states(chain, reward).best.states]
    return np.array([shortest, least_d22]) / min(losses.values())


def coverage_table(results):
    yield "| Chains | Cases | Shortest is best | Median | 90% | Least d22 is best | Median | 90% |"
    yield "|---|" + "--:|" * 7
    for name, values in results.items():
        cells = [name, str(len(values))]
        for losses in values.T:
            cells.append(f"{np.mean(losses <= TIE):.0%}")
            cells += [f"{ratio:.2f}" for ratio in np.quantile(losses, [0.5, 0.9])]
        yield "| " + " | ".join(cells) + " |"


def table(results):
    yield "| Chains | Cases | Shortest is best | Within 10% | Median | 90% | Worst | Best pair | All states |"
    yield "|---|" + "--:|" * 8
    for name, values in results.items():
        loss = values[:, 0]
        shares = [f"{np.mean(loss <= limit):.0%}" for limit in (TIE, 1.1)]
        ratios = [*np.quantile(loss, [0.5, 0.9, 1]), *np.median(values[:, 1:], axis=0)]
        yield "| " + " | ".join([name, str(len(loss)), *shares, *(f"{ratio:.2f}" for ratio in ratios)]) + " |"


def measure_short_run(chain, reward, cycles):
    """Ratios of errors, in a run with as many steps on average as this many of the shortest cycles."""
    limit = rt.rank_states(chain, reward)
    shortest = rt.joint_clt(chain, reward)
    state = shortest.state
    jumps = rt.joint_clt(chain, rt.Reward(0, transition=1), only="mean").mean
    budget = round(cycles * jumps * shortest.E_tau, 9)

    def ranked(quantity):
        rows = rt.rank_for_budget(chain, reward, budget=budget, quantity=quantity).ranking
        return {row.states[0]: row for row in rows}

    def loss(values, choice):
        return values.get(choice, np.inf) / min(values.values())

    means, variances = ranked("mean"), ranked("sigma2")
    ratio, tin = means[state], rt.bias(chain, reward, quantity="low-bias-mean", state=state, cycles=cycles)
    found = {
        "shortest cycle / best state: error of r̂": loss(
            {key: row.mean_squared_error for key, row in means.items()}, state
        ),
        "shortest cycle / best state: bias of r̂": loss({key: abs(row.bias) for key, row in means.items()}, state),
        "best in the limit / best state: error of σ̂²": loss(
            {key: row.mean_squared_error for key, row in variances.items()}, limit.best.states[0]
        ),
        "Tin's ratio / ratio: error": tin.mean_squared_error / ratio.mean_squared_error,
        "Tin's ratio / ratio: bias": abs(tin.bias / ratio.bias),
    }
    if chain.kind != "semi-markov":
        time = cycles * shortest.E_tau
        average = rt.bias(chain, reward, start=state, time=round(time) if chain.kind == "dtmc" else time)
        found["time average / ratio: error"] = average.mean_squared_error / ratio.mean_squared_error
        found["time average / ratio: bias"] = abs(average.bias / ratio.bias)
    return found


def short_run_table(results):
    """For a choice of state, how often another is better; for an estimator, how often it beats the ratio."""
    yield "| Comparison | " + " | ".join(results) + " | All | Median | Least | Most |"
    yield "|---|" + "--:|" * (len(results) + 4)
    for key in next(iter(results.values()))[0]:
        columns = [np.array([case[key] for case in cases if key in case]) for cases in results.values()]
        every, is_choice = np.concatenate(columns), "best state" in key
        wins = [values > TIE if is_choice else values < 1 for values in (*columns, every)]
        counts = [f"{won.sum()}/{len(won)}" if len(won) else "" for won in wins]
        spread = [f"{value:.3g}" for value in (np.median(every), every.min(), every.max())]
        yield "| " + " | ".join([key, *counts, *spread]) + " |"


def draw(results, folder):
    figure = new_figure()
    axes = figure.subplots()
    for name, values in results.items():
        axes.ecdf(values[:, 0], label=name)
    axes.set(xscale="log", xlabel="variance at the shortest cycle, over that at the best state", ylim=(0, 1.02))
    axes.set_ylabel("share of cases with at most this ratio")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    axes.legend(loc="lower right")
    saved(figure, folder / "shortest-cycle-losses.png")
    loss_system = rt.models.queue(arrival=35, service=5, servers=14, capacity=14)
    rt.rank_states(loss_system, "x <= 10").plot(folder / "shortest-cycle-queue.png")
    rt.rank_states(rt.models.ehrenfest(8), size=2).plot(folder / "ehrenfest-pairs.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=100, help="random chains of each family")
    parser.add_argument("--figures", type=Path, help="a folder to draw in")
    parser.add_argument("--budget", type=int, help="study runs as long as this many of the shortest cycles instead")
    parser.add_argument("--coverage", action="store_true", help="study the loss of coverage instead")
    options = parser.parse_args()
    if options.budget:
        small = {
            name: random_chains(make, options.chains, seed, 8) for seed, (name, make) in enumerate(FAMILIES.items())
        }
        results = {
            name: [measure_short_run(*case, options.budget) for case in chains] for name, chains in small.items()
        }
        print("\n".join(short_run_table(results)))
        return
    cases = {"built-in models": built_in_models()}
    cases |= {name: random_chains(make, options.chains, seed) for seed, (name, make) in enumerate(FAMILIES.items())}
    if options.coverage:
        results = {name: np.array([measure_coverage(*case) for case in chains]) for name, chains in cases.items()}
        print("\n".join(coverage_table(results | {"all": np.vstack(list(results.values()))})))
        return
    results = {name: np.array([measure(*case) for case in chains]) for name, chains in cases.items()}
    print("\n".join(table(results | {"all": np.vstack(list(results.values()))})))
    if options.figures:
        options.figures.mkdir(parents=True, exist_ok=True)
        draw(results, options.figures)


if __name__ == "__main__":
    main()
