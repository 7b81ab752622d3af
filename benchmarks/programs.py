"""Models in the PRISM language, of the kinds that model checkers are measured on. The tests use them at small sizes."""

from pathlib import Path


def kanban() -> str:
    """With the constant `cards`."""
    return (Path(__file__).parents[1] / "examples" / "data" / "kanban.sm").read_text(encoding="utf-8")


def queues(count: int, in_series: bool = False) -> str:
    """Queues of up to `room` jobs, each served at rate 1, side by side or one after another."""
    modules = []
    for k in range(count):
        arrive, leave = (f"to{k}", f"to{k + 1}") if in_series else (f"in{k}", f"out{k}")
        modules.append(f"""
module queue{k}
  n{k} : [0..room];
  [{arrive}] n{k} < room -> {1 if in_series and k else "arrival"} : (n{k}' = n{k} + 1);
  [{leave}] n{k} > 0 -> 1 : (n{k}' = n{k} - 1);
endmodule""")
    return f"""ctmc
const int room;
const double arrival;
formula total = {" + ".join(f"n{k}" for k in range(count))};
{"".join(modules)}
label "full" = n0 = room;
rewards "jobs" true : total; endrewards
rewards "served" [{leave}] true : 1; endrewards
"""


def polling(stations: int) -> str:
    """One server goes round stations that each hold one job. Station 1 is twice as busy as the others."""
    copies = "".join(
        f"module station{k} = station1 [job1=job{k}, busy_rate=rate_each, "
        f"find1=find{k}, skip1=skip{k}, serve1=serve{k}] endmodule\n"
        for k in range(2, stations + 1)
    )
    moves = "".join(
        f"  [skip{k}] at = {k} & !serving -> 150 : (at' = {k % stations + 1});\n"
        f"  [find{k}] at = {k} & !serving -> 150 : (serving' = true);\n"
        f"  [serve{k}] at = {k} & serving -> 1.2 : (serving' = false) & (at' = {k % stations + 1});\n"
        for k in range(1, stations + 1)
    )
    return f"""ctmc
const double rate_each = 1 / {stations + 1};
const double busy_rate = 2 * rate_each;
module server
  at : [1..{stations}];
  serving : bool;
{moves}endmodule
module station1
  job1 : bool;
  [] !job1 -> busy_rate : (job1' = true);
  [skip1] !job1 -> true;
  [find1] job1 -> true;
  [serve1] job1 -> (job1' = false);
endmodule
{copies}rewards "waiting" job1 & !(at = 1 & serving) : 1; endrewards
"""


TANDEM = """ctmc
// Two queues in series. Service at the first has a second phase now and then.
const int room;
module first
  a : [0..room];
  slow : bool;
  [] a < room -> 1.7 : (a' = a + 1);
  [] a > 0 & !slow -> 0.3 : (slow' = true);
  [pass] a > 0 -> (slow ? 1.5 : 2.1) : (a' = a - 1) & (slow' = false);
endmodule
module second
  b : [0..room];
  [pass] b < room -> (b' = b + 1);
  [] b > 0 -> 2.2 : (b' = b - 1);
endmodule
rewards "jobs" true : a + b; endrewards
"""

CLUSTER = (
    """ctmc
// Two racks of machines, each behind a switch, and a link between them. One crew mends one thing at a time.
const int size;
const int one = 1;
const double machine_fails = 1/400; const double machine_mended = 1.5;
const double switch_fails = 1/3000; const double switch_mended = 0.3;
const double link_fails = 1/6000; const double link_mended = 0.1;
module west
  up_w : [0..size] init size;
  mending_w : bool;
  [] up_w > 0 -> up_w * machine_fails : (up_w' = up_w - 1);
  [call_w] up_w < size & !mending_w -> 8 : (mending_w' = true);
  [done_w] mending_w & up_w < size -> machine_mended : (mending_w' = false) & (up_w' = up_w + 1);
endmodule
module east = west [up_w=up_e, mending_w=mending_e, call_w=call_e, done_w=done_e] endmodule
module switch_w = west [up_w=up_s, mending_w=mending_s, call_w=call_s, done_w=done_s, size=one,
                        machine_fails=switch_fails, machine_mended=switch_mended] endmodule
module switch_e = west [up_w=up_t, mending_w=mending_t, call_w=call_t, done_w=done_t, size=one,
                        machine_fails=switch_fails, machine_mended=switch_mended] endmodule
module link = west [up_w=up_l, mending_w=mending_l, call_w=call_l, done_w=done_l, size=one,
                    machine_fails=link_fails, machine_mended=link_mended] endmodule
module crew
  out : bool;
"""
    + "".join(f"  [call_{k}] !out -> (out' = true);\n  [done_{k}] out -> (out' = false);\n" for k in "westl")
    + """endmodule
rewards "lost" true : 2 * size - up_w * up_s - up_e * up_t; endrewards
"""
)


def reliability(kinds: int) -> str:
    """A stiff model: four units of each kind fail up to a million times more slowly than they are mended, in turn."""
    modules = "".join(
        f"""
module kind{k}
  down{k} : [0..4];
  [] down{k} < 4 -> (4 - down{k}) * {10.0 ** -(2 + k % 4)} : (down{k}' = down{k} + 1);
  [] down{k} > 0{"".join(f" & down{j} = 0" for j in range(k))} -> {(10, 0.5, 3)[k % 3]} : (down{k}' = down{k} - 1);
endmodule"""
        for k in range(kinds)
    )
    return f'ctmc{modules}\nrewards "down" {" | ".join(f"down{k} >= 2" for k in range(kinds))} : 1; endrewards\n'
