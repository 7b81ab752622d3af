"""Each paper's cells, against print, exact values and the committed files."""

import json
from pathlib import Path

import pytest

import paper_tables
import regentheory as rt
from paper_tables.papers import calvin_glynn_nakayama, calvin_nakayama, glynn_iglehart

GENERATED = Path(paper_tables.__file__).parent / "generated"


def differing(tables):
    return [(cell.table, cell.row, cell.column) for cell in tables.cells if cell.verdict == "differs"]


def test_exactly_the_nine_d22_differ_and_the_fourth_moment_explains_them(quick):
    tables = quick("glynn-iglehart")
    assert len(tables.to_dict()["cells"]) == 63
    assert not any(cell.simulated for cell in tables.cells)
    assert [row for _, row, _ in differing(tables)] == ["d(2,2)"] * 9
    assert [(cell.table, cell.row, cell.column) for cell in tables.with_E_tau4] == differing(tables)
    for cell in tables.with_E_tau4:
        assert cell.computed == pytest.approx(cell.printed, rel=5e-5, abs=1e-5)


@pytest.mark.parametrize("example", glynn_iglehart.EXAMPLES.values())
def test_the_formula_without_the_slip_is_the_exact_d22(example):
    clt = rt.joint_clt(example.model(), example.reward, state=10)
    assert glynn_iglehart.d22(clt, clt.E_tau2) == pytest.approx(clt.D[1][1], rel=1e-9)


def test_simulation_sides_with_the_formula(quick):
    checks = quick("glynn-iglehart").monte_carlo
    assert [check.verdict for check in checks] == ["agrees"] * 63
    refuted = [check.row for check in checks if check.printed_verdict == "differs"]
    assert set(refuted) == {"d(2,2)"}
    assert len(refuted) >= 7


def test_heidelberger_has_three_misprints(quick):
    tables = quick("heidelberger")
    assert len(tables.cells) == 60
    assert differing(tables) == [
        ("2", "c = 1, μ = 12: R²", "S = 2"),
        ("2", "c = 3, μ = 4: R²", "block exit"),
        ("2", "c = 3, μ = 4: R", "block exit"),
    ]


def test_calvin_and_nakayama_agree_where_print_survives(quick):
    cells = quick("calvin-nakayama").cells
    assert [cell.verdict for cell in cells if cell.table.startswith("1997")] == ["agrees"] * 54
    assert {(cell.printed, cell.verdict) for cell in cells if cell.table.startswith("1998")} == {(None, None)}
    assert {cell.table for cell in cells} >= {f"1998-{number}" for number in range(1, 7)}


def test_the_1998_paths_have_equal_mean_lengths():
    shares = rt.stationary(rt.models.ehrenfest(8), arithmetic="rational")
    for cycles in (calvin_nakayama.EQUAL_PATHS, calvin_nakayama.HITTING_CYCLES):
        assert len({count / shares[state] for state, count in cycles.items()}) == 1


def test_table_1_of_1999_fits_the_urn_and_not_the_erlang_chain(quick):
    cells = [cell for cell in quick("calvin-glynn-nakayama").cells if cell.column != "efficiency"]
    assert [cell.verdict for cell in cells if cell.table == "1 (Ehrenfest)"] == ["agrees"] * 16
    erlang = [cell for cell in cells if cell.table == "1 (Erlang)"]
    assert all(cell.computed > 2 * cell.printed for cell in erlang)
    assert [cell.verdict for cell in erlang].count("differs") > 8  # quick runs cannot settle them all


@pytest.mark.parametrize("paper", ["calvin-nakayama", "calvin-glynn-nakayama"])
def test_simulated_cells_are_near_their_limits(quick, paper):
    cells = [cell for cell in quick(paper).cells if cell.exact is not None and cell.table != "network"]
    assert len(cells) >= 32
    assert [cell for cell in cells if abs(cell.computed - cell.exact) > 4 * cell.standard_error + 1e-9] == []


@pytest.mark.parametrize("clock", calvin_glynn_nakayama.CLOCKS)
def test_the_network_cycle_length_is_that_of_a_listed_network(clock):
    listed = rt.models.parallel_queues(stations=3, capacity=4, arrival=2, service=1, clock=clock)
    exact = rt.joint_clt(listed, "sum(x)", state=(0, 0, 0)).E_tau
    assert calvin_glynn_nakayama.empty_network_cycle(clock, 3, 4, 2) == pytest.approx(exact)


@pytest.mark.parametrize("paper", paper_tables.PAPERS)
def test_cells_are_strict_json_with_the_promised_keys(quick, paper):
    cells = json.loads(json.dumps(quick(paper).to_dict(), allow_nan=False))["cells"]
    keys = {"paper", "table", "row", "column", "printed", "computed", "verdict"}
    keys |= {"exact", "standard_error"} if paper.startswith("calvin") else set()
    assert all(set(cell) == keys and isinstance(cell["computed"], float) for cell in cells)
    assert len({(cell["table"], cell["row"], cell["column"]) for cell in cells}) == len(cells)


def exact_entries(markdown):
    """The exact values of a page's tables, whether they stand in rows or in columns."""
    entries = []
    for block in markdown.split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = ([text.strip() for text in line.split("|")[1:-1]] for line in block.splitlines())
            for row in rows:
                pairs = zip(header[1:], row[1:], strict=True)
                entries += [text for name, text in pairs if name.endswith("exact") or row[1] in ("exact", "with Eτ⁴")]
    return entries


@pytest.mark.parametrize("paper", paper_tables.PAPERS)
def test_the_committed_exact_values_are_current(quick, paper):
    """If not, run `regen tables --out paper_tables/generated`."""
    committed = (GENERATED / f"{paper}.md").read_text(encoding="utf-8")
    assert len(exact_entries(committed)) >= 32
    assert exact_entries(committed) == exact_entries(quick(paper).render("markdown"))
    assert "quick runs" not in committed
    assert (GENERATED / f"{paper}.png").exists()
