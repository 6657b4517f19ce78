import pytest
from chain_models import unpack_recipe


@pytest.fixture(autouse=True)
def chain_recipe(tmp_path, monkeypatch):
    """Each test works in its own copy of the tiny recipe."""
    monkeypatch.chdir(unpack_recipe(tmp_path))
