import pytest


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path_factory, monkeypatch):
    """No run starts in the account's folder, so that a path relative to the wrong one fails."""
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
