"""Whatever a file holds, reading it gives a sound result or an InputError."""

import gzip
import io
import os
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse

import regentheory as rt
from regentheory.readers import Log, TableOptions, load, read_reward

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "30"))
seeded = settings(
    max_examples=EXAMPLES, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
CHAIN = rt.dtmc([[0, 0.5, 0.5], [0, 0, 1], [1, 0, 0]])
TRA = "# Transitions (CTMC)\n3 3\n0 1 0.5 go\n1 2 1/4\n2 0 2\n"
PIECES = [
    *'\n\n,,;\t "#%:[]()!-/.|$@&=\\\0é１²',
    *["", "0", "1", "2", "3", "-1", "0.5", "1,5", "1.000", "1e400", "1e308", "1e-400", "9" * 30, "nan", "p", "1/0"],
    *["a", "state", "from", "to", "total", "action", "init", "//[", "(0,1)", "()", "\n\n", "1 1"],
]
SAMPLES = {
    "matrix": ("m.csv", ",a,b,c\na,0.5,1/4,25%\nb,,0,1\nc,1,0,0\n"),
    "bare matrix": ("m.txt", "-1 1 0\n0 -2 2\n3 0 -3\n"),
    "edges": ("m.csv", "from;to;rate\n0;1;0,5\n1;2;2\n2;0;1\n"),
    "tra": ("m.tra", TRA),
    "tra rows": ("m.tra", "2 3\n0 0.5:0 0.5:1:go\n1 1:0\n"),
    "storm": ("m.tra", "dtmc\n0 1 1\n1 0 0.5\n1 1 0.5\n"),
    "drn": (
        "m.drn",
        "@type: CTMC\n@parameters\n\n@reward_models\na b\n@nr_states\n2\n@model\nstate 0 !2 [1, 0] init\n//[n=1 & !b]\n"
        "\taction 0 [0, 2]\n\t\t1 : 2\nstate 1 !3 [0, 0]\n//[n=2 & b]\n\taction 0 [0, 0]\n\t\t0 : 3\n",
    ),
    "parametric drn": (
        "m.drn",
        "@type: CTMC\n@parameters\np\n@placeholders\n$0 : p^2\n@nr_states\n2\n@model\n"
        "state 0 !(2 * p) init\n\taction 0\n\t\t1 : (2 * p)\nstate 1 !$0\n\taction 0\n\t\t0 : $0\n",
    ),
    "coordinates": ("m.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 1\n"),
    "array": ("m.mtx", "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n"),
    "lab": ("m.lab", '0="init" 1="up"\n0: 0 1\n2: 1\n'),
    "storm lab": ("m.lab", "#DECLARATION\ninit up\n#END\n0 init up\n2 up\n"),
    "sta": ("m.sta", "(n,b)\n0:(1,true)\n1:(2,false)\n2:(3,true)\n"),
    "srew": ("m.srew", '# Reward structure "c"\n3 2\n0 1\n2 0.5\n'),
    "rew": ("m.rew", "0 1 2\n1 2 1/2\n"),
    "reward": ("r.csv", "state,reward\n0,1\n1,0.5\n2,-2\n"),
    "bare reward": ("r.csv", "0,1,2\n1,0.5,-2\n"),
    "trace": ("t.csv", "run,time,state,reward\n1,0,a,1\n1,0.5,(0,1),2\n2,1,a,1\n"),
    "bare trace": ("t.csv", "0\n1\n2\n1\n"),
}
edits = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), st.sampled_from(PIECES)), min_size=1, max_size=4)


def read_every_way(path):
    if path.suffix in (".lab", ".sta", ".srew", ".rew"):
        (path := path.with_suffix(".tra")).write_text(TRA)
    for kind in (None, "ctmc"):
        with suppress(rt.InputError):
            chain = load(path, kind=kind)
            assert len(chain.indptr) == len(chain) + 1
            assert all(0 <= index < len(chain) for index in chain.indices)
            assert all(getattr(weight, "free_symbols", ()) or 0 < weight < np.inf for weight in chain.weights)
    for on_transitions in (False, True):
        with suppress(rt.InputError):
            assert len(read_reward(path, CHAIN, on_transitions=on_transitions).rate) == len(CHAIN)
    with suppress(rt.InputError):
        for rows in Log(path, TableOptions()):
            assert len(rows.codes) == len(rows.path) > 0
            assert rows.duration is None or np.isfinite(rows.duration).all()


@pytest.mark.parametrize("sample", SAMPLES)
@seeded
@given(edits)
def test_edited_text(write, sample, changes):
    name, text = SAMPLES[sample]
    words = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for place, length, piece in changes:
        words[place % len(words) : place % len(words) + length] = [piece]
    read_every_way(write("".join(words), name))


@pytest.mark.parametrize("name", ["m.csv", "m.tra", "m.drn", "m.mtx"])
@seeded
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_anything(write, name, content):
    read_every_way(write(content, name))


@pytest.mark.parametrize("form", ["npy", "npz", "gz", "xlsx"])
def test_damaged_binary_files(write, form):
    buffer = io.BytesIO()
    if form == "npy":
        np.save(buffer, np.eye(3))
    elif form == "npz":
        sparse.save_npz(buffer, sparse.csr_array(np.eye(3)))
    else:
        buffer.write(gzip.compress(TRA.encode(), mtime=0) if form == "gz" else write({"P": [[1]]}).read_bytes())

    @settings(seeded, max_examples=EXAMPLES // 2)
    @given(st.integers(0, len(buffer.getvalue()) - 1), st.integers(0, 2), st.binary(max_size=2))
    def damage(place, length, patch):
        content = bytearray(buffer.getvalue())
        content[place : place + length if length else None] = patch
        read_every_way(write(bytes(content), f"m.{form}"))

    damage()
