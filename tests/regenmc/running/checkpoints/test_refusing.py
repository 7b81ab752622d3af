"""A file that cannot be used is refused with the reason and left as it is, and a full disk loses nothing."""

import errno
import json
import os
import pickle
import random
import subprocess
import sys
import threading

import pytest

import regenmc as mc
import regentheory as rt
from regencli.main import main
from regenmc.running.checkpoints import file
from regenmc.running.checkpoints.checkpoint import Checkpoint
from regenmc.running.checkpoints.digests import digest


def refused(path, reason, *arguments, **options):
    before = path.read_bytes()
    with pytest.raises(rt.InputError, match=reason):
        mc.simulate(*arguments, **{"cycles": 200} | options, checkpoint=path)
    assert path.read_bytes() == before


def test_another_model_reward_option_or_seed(chain, path):
    same = {"rng": 1, "state": 0}
    mc.simulate(chain, cycles=100, **same, checkpoint=path)
    nearly = rt.ctmc([[-3, 1, 2, 0], [4, -6, 1, 1], [0, 3, -3.5, 0.5], [2, 0, 5 + 1e-9, -7 - 1e-9]])
    refused(path, "another model", nearly, **same)
    refused(path, "another reward", chain, "x + 1", **same)
    refused(path, "another reward", chain, rt.Reward("x", transition=1), **same)
    refused(path, r"another seed \(1\)", chain, rng=2, state=0)
    refused(path, r"another return state \('0'\)", chain, state=1)
    for name, value in {"quantity": "sigma2", "holding": "mean", "confidence": 0.9, "using": 2, "target": 3}.items():
        refused(path, f"`{name}=`", chain, **same, **{name: value})
    with pytest.raises(rt.InputError, match="belongs to 'simulate'"):
        mc.check("standard", chain, cycles=100, **same, checkpoint=path)

    # The same reward and options may be written in another way.
    assert mc.simulate(chain, lambda x: x, cycles=200, state="0", method="standard", checkpoint=path).cycles == 200


PROGRAM = """ctmc
const double rare = 2;
module queue
  n : [0..1000000000];
  [] n < 1000000000 -> 1 : (n'=n+1);
  [] n > 0 -> (n > 500 ? rare : 2) : (n'=n-1);
endmodule
"""


def test_a_program_counts_by_its_code_and_constants(path, monkeypatch):
    monkeypatch.setattr("regentheory.readers.prism.reading.MOST_STATES", 100)
    monkeypatch.setattr("regentheory.readers.prism.language.MOST_COMPILED_LINES", 0)

    def load(name, text, **options):
        (path.parent / name).write_text(text)
        return rt.load(path.parent / name, **options)

    first = mc.simulate(load("a.sm", PROGRAM), "n", cycles=200, checkpoint=path)
    renamed = load("b.sm", "// A queue.\n" + PROGRAM.replace("  ", "\t"))
    assert isinstance(renamed, rt.StepModel)
    assert mc.simulate(renamed, "n", cycles=200, checkpoint=path) == first
    # No short path would show either of these changes.
    refused(path, "another model", load("a.sm", PROGRAM.replace("500", "501")), "n")
    refused(path, "another model", load("a.sm", PROGRAM, at={"rare": 3}), "n")


def walk_with(limits):
    def step(x, rng):
        return min(x[0] + 1, limits["top"]) if rng.random() < 0.3 else max(x[0] - 1, 0)

    return rt.StepModel(step, start=0)


def test_a_step_function_counts_with_what_it_takes_from_outside(path):
    first = mc.simulate(walk_with({"top": 900}), cycles=200, checkpoint=path)
    assert mc.simulate(walk_with({"top": 900}), cycles=200, checkpoint=path) == first
    refused(path, "another model", walk_with({"top": 901}))


SOURCE = """
import dataclasses, enum, functools, math
import numpy as np
from scipy.stats import expon
import helper
VALUE = np.random.default_rng().random()  # The function names only an attribute of this name.
NAMES = {"a", "b", "c", "d"}
TABLE = np.array([1.0, 2.0])
class Kind(enum.Enum):
    SLOW = 11
@dataclasses.dataclass
class Settings:
    rate: float = 12
    def scaled(self):
        return 13 * self.rate
SETTINGS = Settings()
@functools.lru_cache
def cached(x):
    return x + 14
def function(x, shift=15):
    import late
    parts = [len(NAMES), TABLE[0], SETTINGS.scaled(), Kind.SLOW.value, cached(x), helper.inner(x), late.VALUE]
    return math.sqrt(np.exp(sum(parts))) + shift + expon.mean()
"""
FILES = {"model": SOURCE, "helper": "DEEP = 16\ndef inner(x):\n    return x * DEEP\n", "late": "VALUE = 17\n"}


def digest_of_files(folder, monkeypatch, old="", new=""):
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text.replace(old, new))
    try:
        return digest(__import__("model").function)
    finally:
        for name in FILES:
            sys.modules.pop(name, None)


def test_a_digest_sees_every_outside_value_but_not_the_layout(tmp_path, monkeypatch):
    original = digest_of_files(tmp_path / "original", monkeypatch)
    assert digest_of_files(tmp_path / "moved", monkeypatch, "def function", "# A comment.\n\ndef function") == original
    changes = [(str(number), "99") for number in range(11, 18)] + [('"d"', '"e"'), ("2.0", "2.5"), ("np.exp", "np.log")]
    for number, change in enumerate(changes):
        assert digest_of_files(tmp_path / str(number), monkeypatch, *change) != original, change


@pytest.mark.slow
def test_a_digest_is_the_same_in_another_process(tmp_path, monkeypatch):
    here = digest_of_files(tmp_path / "files", monkeypatch)
    program = (
        f"import sys; sys.path.insert(0, {str(tmp_path / 'files')!r}); import model\n"
        "from regenmc.running.checkpoints.digests import digest; print(digest(model.function))"
    )
    there = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert there.stdout.strip() == here


def test_other_files(chain, path):
    mc.simulate(chain, cycles=100, checkpoint=path)
    good = path.read_bytes()
    files = {
        b"": "is empty",
        good[:9]: "cut short",
        good[:-1]: "cut short",
        good.replace(b'"cycles": 100,', b'"cycles": 101,'): "damaged",
        good.replace(b'"version": 1', b'"version": 2'): "newer Regenkit",
        b"state,time\n0,1\n": "some other file",
        b'{"estimate": 1}': "some other file",
        pickle.dumps(print): "some other file",
    }
    for data, reason in files.items():
        path.write_bytes(data)
        refused(path, reason, chain)


def test_no_cut_and_no_changed_byte_goes_unnoticed(chain, path):
    mc.simulate(chain, cycles=100, method="permuted", checkpoint=path)
    good = path.read_bytes()
    content = file.as_bytes(file.read(path))
    rng = random.Random(1)
    for position in range(0, len(good), 7):
        for data in (good[:position], good[:position] + rng.randbytes(1) + good[position + 1 :]):
            path.write_bytes(data)
            try:
                Checkpoint(path, "simulate", None)
            except rt.InputError:
                continue
            assert file.as_bytes(file.read(path)) == content  # Only white space, or a digit past the 17th, differs.


def test_content_of_the_wrong_shape_is_damaged_even_with_a_right_checksum(chain, path):
    mc.simulate(chain, cycles=100, checkpoint=path)
    good = path.read_text()
    for key in ("seed", "identity", "centres", "run", "passes", "replications"):
        document = json.loads(good)
        document["content"][key] = [["nonsense"]]
        document["sha256"] = file.checksum(document["content"])
        path.write_text(json.dumps(document))
        refused(path, "damaged", chain)


def test_what_cannot_be_saved_is_refused_at_the_start(chain, path, capsys):
    lock = threading.Lock()
    calls = {
        "Batch means": lambda: mc.simulate(chain, time=100, method="batch-means", checkpoint=path),
        "pass of its own": lambda: mc.simulate(chain, outputs={"a": "x"}, cycles=9, quantile=0.5, checkpoint=path),
        "not only their sums": lambda: mc.simulate(chain, cycles=9, estimator="jackknife", checkpoint=path),
        "every cycle": lambda: mc.simulate(chain, cycles=9, method="all-permutations", power=2.5, checkpoint=path),
        "uses a lock": lambda: mc.check(lambda _: lock.locked(), chain, cycles=9, value=0, checkpoint=path),
        "cannot be written": lambda: mc.simulate(chain, cycles=9, checkpoint=path / "run.json"),
        "not an ordinary file": lambda: mc.simulate(chain, cycles=9, checkpoint=path.parent),
        "name of a file": lambda: mc.simulate(chain, cycles=9, checkpoint=True),
        "must be whole": lambda: mc.simulate(rt.models.ehrenfest(3), time=2.5, checkpoint=path),
    }
    for reason, call in calls.items():
        with pytest.raises(rt.InputError, match=reason):
            call()
    for words in (
        "simulate queue --cycles 9 --sweep arrival=1,2",
        "check queue --cycles 5,10",
        "check queue --cycles 2 --enumerate",
        "check queue --cycles 9 --estimator standard --estimator permuted",
    ):
        assert main([*words.split(), "--checkpoint", str(path)]) == 2
        assert "--checkpoint" in capsys.readouterr().err
    assert not list(path.parent.iterdir())


def test_a_full_disk_loses_neither_the_run_nor_the_last_good_file(chain, path, small_chunks, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run = mc.simulate(chain, cycles=1_000, checkpoint=path)
    good = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.warns(rt.Notice, match="could not be saved"):
        assert mc.simulate(chain, cycles=3_000, checkpoint=path) == run.extend(cycles=2_000)
    with pytest.warns(rt.Notice, match="could not be saved"):
        assert mc.simulate(chain, cycles=1_000, rng=run.seed, checkpoint=path.with_name("new")) == run
    assert path.read_bytes() == good
    assert list(path.parent.iterdir()) == [path]


def test_only_this_checkpoints_stale_temporary_files_are_removed(chain, path):
    others = {path.with_name(".other.json.0123abcd.saving"), path.with_name(".run.json.notes")}
    for stale in (*others, path.with_name(".run.json.0123abcd.saving")):
        stale.write_text("{")
    mc.simulate(chain, cycles=10, checkpoint=path)
    assert set(path.parent.iterdir()) == {path, *others}
