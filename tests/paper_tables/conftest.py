from functools import cache

import pytest

import paper_tables


@pytest.fixture(scope="session")
def quick():
    """A paper's tables at the quick size, made once."""
    return cache(lambda paper: paper_tables.tables(paper, quick=True))
