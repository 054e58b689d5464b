"""The start of the campaign. `make campaign` runs all of it."""

import pytest

from tests.campaign.claims import claims

QUICK = [0, 1, 2, 3, 4, 5, 6, 7]

pytestmark = pytest.mark.filterwarnings("ignore:For this query")


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 150))]
)
def test_no_claim_is_false(seed):
    found = claims(seed)
    assert [claim for claim in found if claim.false] == []
    assert found[0].met or seed not in QUICK
