import pytest

from daq.live.campaign.upkeep import Upkeep


@pytest.fixture(autouse=True)
def fits_on_demand(request, monkeypatch):
    """The fits of a campaign under way take a third of its time, and `status` makes the one that it needs.

    A test of the stored fits asks for `stored_fits`.
    """
    if "stored_fits" not in request.fixturenames:
        refit = Upkeep.refit

        def refit_at_the_end(self, state, round_, is_needed):
            if not state.is_under_way:
                refit(self, state, round_, is_needed)

        monkeypatch.setattr(Upkeep, "refit", refit_at_the_end)


@pytest.fixture
def stored_fits():
    """The controller refits as it does for a user."""
