"""Strong users in a cell do not raise the lowest outage."""

import pytest
from known_cell import sampled, true_outage


@pytest.mark.slow
@pytest.mark.integration
def test_an_outage_of_1e_9_with_drops_and_shadowing():
    row = sampled("mmse", rel_width=0.4)
    assert row["status"] == "width" and row["outage_low"] < true_outage() < row["outage_high"]
