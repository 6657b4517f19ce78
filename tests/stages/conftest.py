import pytest
from factories import running_jobs_here


@pytest.fixture
def jobs_in_process():
    with running_jobs_here():
        yield


@pytest.fixture
def undrawn_figures(monkeypatch):
    """A report's figures are made, but not rendered. test_compare.py renders them."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
