"""The manual's code runs, its links lead somewhere, and the README's output is what the command prints."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from regencli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def commands(block):
    """Each command, and the lines shown as its output."""
    for text in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = text.splitlines()
        yield shlex.split(command, comments=True), shown


def runnable(page):
    return any(language in ("python", "console") for language, _ in blocks(page))


@pytest.mark.parametrize("page", [*filter(runnable, PAGES)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples/data", "examples/data", dirs_exist_ok=True)
    names = {"__name__": "manual"}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        for words, shown in commands(block) if language == "console" else ():
            assert words[0] == "regen"
            capsys.readouterr()
            status, printed = main(words[1:]), capsys.readouterr()
            assert status == any(re.match(r"verdict +fail", line) for line in shown), printed.err
            lines = [line.split() for line in printed.out.splitlines()]
            assert [line for line in shown if line.strip() not in ("", "...") and line.split() not in lines] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", re.sub(r"`[^`]*`", "", text))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_index_links_every_page():
    index = ROOT / "docs" / "index.md"
    text = index.read_text(encoding="utf-8")
    others = [page.relative_to(index.parent).as_posix() for page in PAGES[1:] if page != index]
    assert [name for name in others if f"({name})" not in text] == []


def test_ci_runs_the_readmes_test_command():
    setup = [block.strip() for language, block in blocks(PAGES[0]) if language == "sh"]
    assert "pytest" in setup[1]
    assert setup[1] in (ROOT / ".ci" / "run").read_text()
