"""What a program means, by PRISM's manual."""

import pickle
from fractions import Fraction as F

import pytest
import sympy

import regentheory as rt


def moves(chain):
    found = {}
    for origin, target, weight in zip(chain.origins, chain.indices, chain.weights, strict=True):
        pair = chain.states[origin], chain.states[target]
        found[pair] = found.get(pair, 0) + weight
    return found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("22/7", F(22, 7)),
        ("n/2", F(3, 2)),
        ("floor(n/2) + ceil(n/2)", 3),
        ("round(-n/2) + 10*round(n/2)", 19),
        ("mod(-n, 5)", 2),
        ("-n^2", 9),
        ("2^n^2", 512),
        ("pow(2.0, -n)", F(1, 8)),
        ("func(floor, 13.5) + func(max, n, 1, 2)", 16),
        ("log(n*n, 3)", 2),
        ("ceil(log(9, 2)) + floor(pow(2, 0.5)) + n", 8),
        ("pow(3*n, 0.5)", 3),
        ("12 - n - 2 - -1", 8),
        ("12 / n / 2 * 3", 6),
        (".5e1 + 1E-1*n", F(53, 10)),
        ("n=1 ? 4 : n=3 ? 5 : 6", 5),
        ("!n=2 & n>2 ? 1 : 0", 1),
        ("n=3 | n=1 & n=2 ? 1 : 0", 1),
        ("n=1 => n=2 => n=1 ? 1 : 0", 1),
        ("n=1 <=> n=2 ? 1 : 0", 1),
        ("n<4 = true ? 1 : 0", 1),
        ("min(1, 1/(n-3))", 1),
        ("n=3 ? 7 : mod(1, n-3)", 7),
        ("n*0.1 <= 0.3 ? 1 : 0", 0),  # a variable decides in doubles, as in PRISM
    ],
)
def test_expressions(program, text, expected):
    chain = program(
        f"ctmc module m n : [0..9] init 3; [] n=3 -> 1 + ({text}) : true; endmodule rewards true : {text}; endrewards"
    )
    assert (chain.weights[0], chain.rewards["reward"].rate[0]) == (1 + expected, expected)


def test_old_spellings_and_any_order(program):
    chain = program("""
        module m b : bool; k : [lo..2]; [] !b -> r : (b'=on); [] b -> p : (b'=false); endmodule
        rate r = 2*p; prob p = 0.1; const lo = -1; const bool on; stochastic // último
        """, on="true")  # fmt: skip
    assert moves(chain) == {((0, -1), (1, -1)): F(1, 5), ((1, -1), (0, -1)): F(1, 10)}
    assert (chain.initial, chain.states.variables) == ((0, -1), ("b", "k"))
    assert program("probabilistic module m b : bool; [] true -> true; endmodule").kind == "dtmc"


def test_updates_read_the_old_state(program):
    chain = program("dtmc module m a : [0..5] init 1; b : [0..5] init 4; [] true -> (a'=b) & (b'=a); endmodule")
    assert moves(chain) == {((1, 4), (4, 1)): 1, ((4, 1), (1, 4)): 1}


def test_a_dtmc_chooses_evenly_among_enabled_commands_and_their_combinations(program):
    with pytest.warns(rt.Notice, match=r"guards on lines 3, 4 overlap, as in state \(a=0, b=0\)"):
        chain = program("""dtmc
            module one a : [0..3];
              [go] a=0 -> 0.25 : (a'=1) + 0.75 : (a'=2);
              [go] a<1 -> (a'=3);
              [] a>0 -> true; endmodule
            module two b : [0..2]; [go] b=0 -> (b'=1); [] a=0 & b=0 -> (b'=2); [] b=2 -> true; endmodule""")
    first = {target: weight for (origin, target), weight in moves(chain).items() if origin == (0, 0)}
    assert first == {(1, 1): F(1, 12), (2, 1): F(1, 4), (3, 1): F(1, 3), (0, 2): F(1, 3)}


def test_rates_race_and_multiply(program):
    chain = program("""ctmc
        module one a : [0..1]; [go] a=0 -> 2 : (a'=1); [go] a=0 -> 5 : (a'=1); [] a=1 -> (a'=0); endmodule
        module two b : [0..0]; [go] true -> 0.5 : true; endmodule""")
    assert moves(chain) == {((0, 0), (1, 0)): F(7, 2), ((1, 0), (0, 0)): 1}


def test_a_move_of_rate_zero_is_no_move_even_out_of_range(program):
    chain = program("""ctmc
        module one n : [0..2]; [up] true -> (n'=n+1); [] true -> n : (n'=n-1); endmodule
        module two [up] true -> 0.2 - 0.1*n : true; endmodule""")
    assert moves(chain) == {(0, 1): F(1, 5), (1, 2): F(1, 10), (1, 0): 1, (2, 1): 2}


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_a_deadlock_is_absorbing_and_earns_no_action_reward(program, kind):
    with pytest.warns(rt.Notice, match=r"no command can move in 1 state.*\(n=2\)"):
        chain = program(f"{kind} module m n : [0..2]; [] n<2 -> (n'=n+1); endmodule rewards [] true : 3; endrewards")
    assert rt.hitting(chain, "reward", target="deadlock").eta == pytest.approx(6)
    assert rt.joint_clt(chain, "reward", only="mean").mean == 0


def test_formulas_are_written_out_before_renaming_and_globals_are_shared(program):
    chain = program("""ctmc
        const double r = 2; const double s = 3; global g : [0..1];
        formula idle = a=0 & g=0;
        module one a : [0..1]; [] idle -> r : (a'=1) & (g'=1); [] a=1 -> (a'=0) & (g'=0); endmodule
        module two = one [a=b, r=s] endmodule""")
    zero = (0, 0, 0)
    assert moves(chain) == {(zero, (1, 1, 0)): 2, (zero, (1, 0, 1)): 3, ((1, 1, 0), zero): 1, ((1, 0, 1), zero): 1}


@pytest.mark.parametrize(
    ("system", "targets"),
    [
        ("one || two", {(1, 1)}),
        ("one ||| two", {(1, 0), (0, 1)}),
        ("one |[go]| two", {(1, 1)}),
        ("one / {go} || two", {(1, 0), (0, 1)}),
        ("(one {go <- other}) || two", {(1, 0), (0, 1)}),
    ],
)
def test_system_blocks(program, system, targets):
    chain = program(f"""ctmc module one a : [0..1]; [go] a=0 -> (a'=1); endmodule
        module two = one [a=b] endmodule system {system} endsystem""")
    assert {target for origin, target in moves(chain) if origin == (0, 0)} == targets


FORK = """dtmc
module m n : [0..4]; far : [0..1000000000];
  [] n=1 | n=2 -> 0.5 : (n'=n-1) + 0.5 : true;  [] n=0 | n=4 -> true;  [] n=3 -> (n'=4); endmodule
init n>=2 & n!=4 & far=7 endinit"""


def test_several_initial_states_need_a_choice_only_where_it_matters(program):
    chain = program(FORK)
    assert [chain.states[k] for k in chain.sets["init"].nonzero()[0]] == [(2, 7), (3, 7)]
    with pytest.raises(rt.InputError, match=r"2 initial states: \(2,7\), \(3,7\). Name one with `state=`"):
        rt.hitting(chain, target="n=0 | n=4")
    assert rt.hitting(chain, target="n=0 | n=4", state="n=2, far=7").eta == pytest.approx(4)
    with pytest.raises(rt.InputError, match=r"no single steady state.*several initial states.*`at=`"):
        rt.joint_clt(chain, "n")
    assert rt.joint_clt(program(FORK, n=3), "n", only="mean").mean == 4
    coin = program("dtmc module m b : bool; [] true -> 0.2 : (b'=true) + 0.8 : (b'=false); endmodule init true endinit")
    assert rt.joint_clt(coin, "b", arithmetic="rational").mean == F(1, 5)


def test_states_beyond_64_bits(program):
    cells = "".join(f"module m{k} = m0 [a0=a{k}, go0=go{k}, go1=go{(k + 1) % 70}] endmodule\n" for k in range(1, 70))
    ring = "module m0 a0 : bool; [go0] true -> (a0'=true); [go1] a0 -> (a0'=false); endmodule"
    chain = program(f"ctmc {ring} {cells} init a0 {''.join(f'& !a{k}' for k in range(1, 70))} endinit")
    assert (len(chain), rt.joint_clt(chain, "a69", only="mean").mean) == (70, pytest.approx(1 / 70))


QUEUE = """ctmc
const int room = 3; const double mu; const double lambda = mu / 2 + 1; const double price = 5;
formula free = room - n;
module queue n : [0..room]; busy : bool;
  [in] free > 0 -> lambda : (n'=n+1) & (busy'=true);  [out] busy -> mu : (n'=n-1) & (busy'=n>1); endmodule
label "full" = free = 0;
rewards "profit" [out] true : price; true : -n/mu; endrewards"""


def by_hand(lam, mu):
    weights = [(lam / mu) ** n for n in range(4)]
    return [weight / sum(weights) for weight in weights]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('n>0 & !"full"', [0, 1, 1, 0]),
        ('"full"', [0, 0, 0, 1]),
        ("full", [0, 0, 0, 1]),
        ("n=room", [0, 0, 0, 1]),
        ("n == room", [0, 0, 0, 1]),
        ("free", [3, 2, 1, 0]),
        ("free**2 if busy else price", [5, 4, 1, 0]),
        ("busy ? pow(n, 2)/10 : mu", [3, F(1, 10), F(4, 10), F(9, 10)]),
        ("busy=true", [0, 1, 1, 1]),
        ("mod(n,2)", [0, 1, 0, 1]),
        ("x[0] + free", [3, 3, 3, 3]),
        ('"init"', [1, 0, 0, 0]),
    ],
)
def test_rewards_and_sets_in_either_syntax(program, text, values):
    chain, law = program(QUEUE, mu=3), by_hand(F(5, 2), F(3))
    expected = sum(p * value for p, value in zip(law, values, strict=True))
    assert rt.joint_clt(chain, text, only="mean", arithmetic="rational").mean == expected
    if not values[0]:
        listed = [state for state, value in zip(chain.states, values, strict=True) if value]
        assert rt.hitting(chain, target=text).eta == rt.hitting(chain, target=listed).eta


def test_a_reward_on_jumps_may_use_formulas(program):
    chain, law = program(QUEUE, mu=3), by_hand(F(5, 2), F(3))
    for text, rate in (("next_free > free", 3 * (1 - law[0])), ('"full" ? 2 : 0', 6 * law[3])):
        assert rt.joint_clt(chain, rt.Reward(transition=text), only="mean", arithmetic="rational").mean == rate


def test_open_constants_are_symbols_and_any_constant_has_a_derivative(program):
    mu, lam, price = sympy.symbols("mu lam price")
    law = by_hand(lam, mu)
    profit = price * mu * (1 - law[0]) - sum(n * p for n, p in enumerate(law)) / mu
    tied = profit.subs(lam, mu / 2 + 1)
    found = rt.joint_clt(program(QUEUE), "profit", only="mean", arithmetic="symbolic").mean
    assert sympy.cancel(found - tied.subs(price, 5)) == 0
    named = rt.joint_clt(program(QUEUE, **{"lambda": "lam"}), "profit", only="mean", arithmetic="symbolic").mean
    assert sympy.cancel(named - profit.subs(price, 5)) == 0

    point = {mu: 3, price: 5, lam: F(5, 2)}
    slopes = {"mu": tied.diff(mu), "lambda": profit.diff(lam), "price": profit.diff(price)}
    for chain in (program(QUEUE, mu=3), program(QUEUE).at(mu=3), pickle.loads(pickle.dumps(program(QUEUE, mu=3)))):
        for name, slope in slopes.items():
            assert rt.derivative(chain, "profit", parameter=name, arithmetic="rational").derivative == slope.subs(point)
        served = rt.derivative(chain, "busy ? mu : 0", parameter="mu", arithmetic="rational").derivative
        assert served == (mu * (1 - law[0])).subs(lam, mu / 2 + 1).diff(mu).subs(point)
    with pytest.raises(rt.InputError, match="room is used in a range"):
        rt.derivative(program(QUEUE, mu=3), "n", parameter="room")


def test_a_large_chain_loses_no_digits_to_a_subtraction(program):
    chain = program("""ctmc const double p = 1e-13;
        module m n : [0..20001]; k : [1..1]; [] true -> 1 - pow(1 - p, k) : (n'=mod(n+1, 20002)); endmodule
        rewards true : 1 - pow(1 - p, k); endrewards""")
    assert chain.weights.dtype == float
    assert set(chain.weights) == set(chain.rewards["reward"].rate) == {1e-13}
