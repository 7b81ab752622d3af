"""What only a process of its own can show: imports, streams and signals."""

import io
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from regencli.process import progress

ROOT = str(Path(__file__).parents[2])
PATIENCE = 120
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


@contextmanager
def started(line, program=("-m", "regencli"), environment=(), **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    # A shell makes its background jobs ignore Ctrl-C, and their children too, unless they have a handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    environment = os.environ | {"PYTHONPATH": ROOT, "PYTHONUNBUFFERED": ""} | dict(environment)
    process = subprocess.Popen([sys.executable, *program, *shlex.split(line)], env=environment, text=True, **streams)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            yield process
        finally:
            process.kill()


def finished(line, **settings):
    with started(line, **settings) as process:
        out, err = process.communicate(timeout=PATIENCE)
    return process.returncode, out, err


def interrupted(line, **settings):
    """Send Ctrl-C once the process has written `ready` on standard error."""
    with started(line, **settings) as process:
        assert process.stderr.readline() == "ready\n"
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=20)
    return process.returncode, out, err


@pytest.mark.parametrize(
    ("line", "absent"),
    [
        ("--help", "numba matplotlib numpy"),
        ("exact queue", "numba matplotlib scipy sympy flint pandas openpyxl rich regenmc"),
    ],
)
def test_quick_commands_load_nothing_heavy(regen, line, absent):
    code = "import sys; from regencli.main import main; print(main(), *sys.modules)"
    status, *modules = finished(line, program=("-c", code))[1].splitlines()[-1].split()
    assert status == "0"
    assert "typer" in modules
    assert not set(absent.split()) & set(modules)


def test_json_stands_alone_whatever_the_users_code_prints(regen):
    Path("own.py").write_text(
        "import os, sys, regentheory\n"
        "def model():\n"
        "    print('one'); os.write(1, b'two'); print('three', file=sys.__stdout__)\n"
        "    return regentheory.dtmc([[0, 1], [1, 0]])\n"
    )
    status, out, err = finished("exact own.py:model --only mean --json")
    assert (status, json.loads(out)["mean"]) == (0, 0.5)
    assert all(word in err for word in ("one", "two", "three"))


def test_an_estimator_that_prints(regen):
    Path("own.py").write_text("def noisy(path):\n    print('here')\n    return 1\n")
    ran = regen("check queue --estimator own.py:noisy --value 1 --cycles 2 --replications 5 --json")
    assert (ran.json["simulated_mean"], ran.err) == (1, "here\n" * 5)


def test_a_terminal_that_cannot_encode_greek(regen):
    model = regen.table("state σ² 猫; σ² 1/2 1/2; 猫 1 0")
    status, out, err = finished(f"exact {model} --stationary", environment={"PYTHONIOENCODING": "ascii"})
    assert (
        status,
        out.split()[4::2],
    ) == (0, ["sigma^2", r"\u732b"])
    assert err == "regen: read: m.csv as a matrix, DTMC; 2 states: sigma^2, \\u732b\n"


@posix
@pytest.mark.parametrize("line", ["exact queue", "--help"])
def test_a_closed_pipe(regen, line):
    reader, writer = os.pipe()
    os.close(reader)
    status, _, err = finished(line, stdout=writer)
    os.close(writer)
    assert status == 2
    assert err.count("\n") == 1
    assert "standard output" in err.lower()


def test_the_bar_is_for_terminals_and_long_waits(monkeypatch):
    class Screen(io.StringIO):
        def isatty(self):
            return True

    def drawn(stream, patience):
        monkeypatch.setattr(progress, "DELAY_SECONDS", patience)
        bar = progress.ProgressBar(stream)
        bar.start()
        bar.advance(0.25)
        if bar._timer is not None and not patience:
            bar._timer.join()
        with bar.hidden():
            stream.write("said\n")
        bar.advance(0.5)
        bar.stop()
        return stream.getvalue()

    monkeypatch.setenv("TERM", "xterm")
    assert drawn(io.StringIO(), 0) == drawn(Screen(), 60) == "said\n"
    before, after = drawn(Screen(), 0).split("said\n")
    assert "25%" in before
    assert "50%" in after


READY_AT_PROGRESS = """
import sys
from regencli.main import main
from regencli.process.progress import ProgressBar
def advance(self, share, said=[]):
    if not said:
        said.append(print("ready", file=sys.stderr, flush=True))
ProgressBar.advance = advance
sys.exit(main())
"""


@posix
@pytest.mark.slow
def test_ctrl_c_gives_the_finished_part_with_its_seed(regen):
    status, out, err = interrupted("simulate queue --cycles 1e11 --json", program=("-c", READY_AT_PROGRESS))
    part = json.loads(out)
    assert (status, part["partial"]) == (130, True)
    assert 0 < part["cycles"] < 1e11
    assert part["estimate"] == pytest.approx(2.6286689, abs=6 * part["standard_error"])
    assert err == f"regen: interrupted: The result is partial. The seed was {part['seed']}.\n"


STUCK = {
    "compiled code that runs for minutes": "ready(); hashlib.pbkdf2_hmac('sha256', b'', b'', 10**9)",
    "a compiling thread": "threading.Thread(target=time.sleep, args=[600]).start(); ready(); time.sleep(600)",
    "a callback that swallows the exception": (
        "ctypes.CFUNCTYPE(None)(lambda: (ready(), time.sleep(600)))(); time.sleep(600)"
    ),
}


@posix
@pytest.mark.parametrize("case", STUCK)
@pytest.mark.slow
def test_ctrl_c_is_obeyed_wherever_the_program_is(regen, case):
    Path("own.py").write_text(
        f"import ctypes, hashlib, threading, time\nready = lambda: print('ready', flush=True)\n{STUCK[case]}\n"
    )
    status, out, err = interrupted("simulate own.py:model --cycles 9 --seed 5 --json")
    assert (status, json.loads(out)) == (130, {"partial": True, "seed": 5})
    assert err == "regen: interrupted: Nothing had finished. The seed was 5.\n"


HOLDS_THE_INTERPRETER = """
import os, sys, regentheory
from regencli.main import main
def joint_clt(*arguments, **keywords):
    os.write(2, b"ready\\n")
    sum(range(10**12))
regentheory.joint_clt = joint_clt
sys.exit(main())
"""


@posix
@pytest.mark.parametrize("arithmetic", ["rational", "symbolic"])
@pytest.mark.slow
def test_ctrl_c_ends_exact_arithmetic_that_holds_the_interpreter(regen, arithmetic):
    ended = interrupted(f"exact queue --arithmetic {arithmetic}", program=("-c", HOLDS_THE_INTERPRETER))
    assert ended == (-signal.SIGINT, "", "")  # A shell reports this as the status 130.


SLOW_AT_THE_THIRD_POINT = """
import os, time, regentheory
def model(size):
    if size == 3:
        os.write(2, b"ready\\n")
        time.sleep(600)
    return regentheory.models.ehrenfest(size)
"""


@posix
def test_ctrl_c_gives_the_finished_rows_of_a_sweep(regen):
    Path("own.py").write_text(SLOW_AT_THE_THIRD_POINT)
    status, out, err = interrupted(
        "exact own.py:model --arithmetic rational --sweep size=1:4 --only mean --keys mean --csv"
    )
    assert (status, out.split()) == (130, ["size,mean,sweep_partial", "1,1/2,True", "2,1,True"])
    assert err.endswith("regen: interrupted: The result is partial.\n")


@pytest.mark.slow
def test_a_disabled_compiler_is_named(regen):
    line = "simulate queue --sweep capacity=3,inf --cycles 9"  # a listed model and a step model, with one message
    status, _, err = finished(line, environment={"NUMBA_DISABLE_JIT": "1"})
    assert (status, err.count("\n"), "NUMBA_DISABLE_JIT" in err) == (2, 1, True)


def test_an_interrupted_check_is_no_failure(regen, monkeypatch):
    def interrupt(self, share):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress.ProgressBar, "advance", interrupt)
    ran = regen("check queue --cycles 100 --replications 1e6 --seed 5")
    assert ran.status == 130
    assert all(words in " ".join(ran.out.split()) for words in ("partial yes", "seed 5", "verdict inconclusive"))
