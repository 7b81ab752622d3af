import pytest

import regentheory as rt


@pytest.fixture
def program(tmp_path):
    """Load a program from its text."""

    def load(text, **at):
        path = tmp_path / "model.sm"
        path.write_text(text, encoding="utf-8")
        return rt.load(path, at=at)

    return load
