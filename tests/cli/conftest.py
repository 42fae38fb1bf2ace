import pytest

import twr_blocks as twr


@pytest.fixture
def no_plots(monkeypatch):
    """Skips the plot of --out, which takes longer than a small sweep."""
    monkeypatch.setattr(twr.Results, "plot", lambda *_: None)
