import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest

import regentheory as rt
from regentheory.readers import contents, load
from regentheory.readers.matrices import grid, labelled

HUGE = 10**12


def assert_refused_in_little_memory(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(rt.InputError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.tra", f"{HUGE} 1\n0 0 1\n", "20,000,000"),
        ("m.tra", f"20000000 {HUGE}\n0 0 1\n", "cut short"),
        ("m.tra", f"dtmc\n0 {HUGE} 1\n", "19999999"),
        ("m.drn", f"@type: DTMC\n@nr_states\n{HUGE}\n@model\n", "20,000,000"),
        ("m.mtx", f"%%MatrixMarket matrix coordinate real general\n{HUGE} {HUGE} 1\n1 1 1\n", "20,000,000"),
        ("m.mtx", "%%MatrixMarket matrix array real symmetric\n9000000 9000000\n1\n", "cut short"),
        ("m.tra", "20000000 1\n0 0 1\n", "name at most 1"),
        ("m.tra", "ctmc\n0 19999999 1\n", "name at most 2"),
        ("m.drn", "@type: DTMC\n@nr_states\n20000000\n@model\nstate 0 a b c\n//[n=1 & m=2]\n0 : 1\n", "cut short"),
        ("m.mtx", "%%MatrixMarket matrix coordinate real general\n20000000 20000000 1\n1 1 1\n", "name at most 1"),
        ("m.csv", "0,1e999999999\n1,0", "line 1, column 2"),
        ("m.csv", "0,p**9**9**9\n1,0", "power is too large"),
        ("m.csv", "0,(((p+1)**999)**999)**999\n1,0", "multiplied out"),
        ("m.csv", "0,(p+q+r+s)**999\n1,0", "multiplied out"),
        ("m.csv", f"0,{'*'.join(f'(1+p{k})' for k in range(40))}\n1,0", "multiplied out"),
    ],
)
def test_huge_declarations(write, name, text, message):
    assert_refused_in_little_memory(write(text, name), message)


def test_huge_arrays(tmp_path):
    np.savez(tmp_path / "m.npz", format="coo", shape=[HUGE, HUGE], data=[1], row=[0], col=[0])
    assert_refused_in_little_memory(tmp_path / "m.npz", "20,000,000")
    size = 15_000_000
    starts = np.ones(size + 1, np.int32)
    starts[0] = 0
    np.savez_compressed(tmp_path / "m.npz", format="csr", shape=[size, size], data=[1], indices=[0], indptr=starts)
    assert_refused_in_little_memory(tmp_path / "m.npz", "name at most 2")
    with (tmp_path / "m.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    assert_refused_in_little_memory(tmp_path / "m.npy", "not a valid")


def test_a_huge_file(write, monkeypatch):
    monkeypatch.setattr(contents, "MOST_BYTES", 7)
    assert len(load(write("0,1\n1,0"))) == 2
    assert_refused_in_little_memory(write("0,1\n1,0\n"), "more than 7 bytes")


def test_a_gzip_bomb(write):
    assert_refused_in_little_memory(write(gzip.compress(b"0\n" * 2_000_000) * 600, "m.csv.gz"), "unpacks to more")


def test_a_zip_bomb(write, monkeypatch):
    monkeypatch.setattr(contents, "ALWAYS_UNPACKED", 1_000_000)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * 2_000_000)
    assert_refused_in_little_memory(write(buffer.getvalue(), "m.xlsx"), "unpacks to more")


def test_an_endless_line(write):
    assert_refused_in_little_memory(write(gzip.compress(b"0," * 500_000) * 100, "m.csv.gz"), "line is longer")


def test_a_ragged_table_is_not_filled_out(write):
    assert_refused_in_little_memory(write("1," * 10_000 + "\n" + "1,1\n" * 10_000), f"{grid.MOST_CELLS:,} cells")


def test_a_long_log_is_ruled_out_as_a_matrix_without_comparing_its_labels(tmp_path, monkeypatch):
    compared = []
    monkeypatch.setattr(labelled, "parse_label", lambda cell: compared.append(cell) or cell)
    rows = [f"P-{k % 7},{k},{('running', 'down')[k // 7 % 2]},{'' if k % 5 else 'checked'}" for k in range(2000)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["Pump,Changed at,Status,Comment", *rows]))
    with pytest.raises(rt.InputError):
        load(path)
    assert 0 < len(compared) < len(rows)
