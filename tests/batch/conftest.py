import pytest
from cli_command import command  # noqa: F401

from mpolaron_jax.batch import chunks


@pytest.fixture
def solved(monkeypatch):
    """The problems that this process goes on to solve."""
    problems, solve_all = [], chunks.solve_all
    monkeypatch.setattr(chunks, "solve_all", lambda p, *a: problems.extend(p) or solve_all(p, *a))
    return problems
