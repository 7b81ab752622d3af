"""Troubles with the kernels' cache cost only time."""

import errno

import numba
import pytest

import regentheory as rt
from regentheory.numerics.compiler import caching, compiling


def successor(x):
    return x + 1


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Makes the kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(caching, "_first_folders", {})
    return lambda: compiling._dispatcher.__wrapped__(successor, "never")


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-9]),
        ("nbc", lambda data: b"junk"),
        ("nbc", lambda data: data[:1500] + bytes([data[1500] ^ 1]) + data[1501:]),
    ],
)
def test_a_damaged_cache_is_named_and_mended(kernel, tmp_path, suffix, damage):
    kernel()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.warns(rt.Notice, match=f"{tmp_path.name}.* is damaged"):
        assert kernel()(1) == 2
    again = kernel()
    assert (again(1), len(again.stats.cache_hits)) == (2, 1)


def test_a_full_disk_leaves_no_stale_code_in_use(kernel, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    kernel()(1)
    monkeypatch.setattr(compiling, "_file_digest", lambda path: b"edited")
    monkeypatch.setattr(caching._SealedFile, "_save_data", full)
    for _ in range(2):  # the second time, the new index names the old code
        with pytest.warns(rt.Notice, match=f"Cannot write .*{tmp_path.name}"):
            assert kernel()(1) == 2
