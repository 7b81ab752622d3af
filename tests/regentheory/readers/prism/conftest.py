import pytest

import regentheory as rt
from regentheory.readers.prism import language, reading


@pytest.fixture
def program(tmp_path):
    """Load a program from its text."""

    def load(text, **at):
        path = tmp_path / "model.sm"
        path.write_text(text, encoding="utf-8")
        return rt.load(path, at=at)

    return load


@pytest.fixture
def unlisted(program, monkeypatch):
    """Load a program as if it were too large to list. Its loop runs as Python, which saves compiling it."""
    monkeypatch.setattr(language, "MOST_COMPILED_LINES", 0)

    def load(text, **at):
        with monkeypatch.context() as patch:
            patch.setattr(reading, "MOST_STATES", 1)
            model = program(text, **at)
        assert isinstance(model, rt.StepModel)
        return model

    return load
