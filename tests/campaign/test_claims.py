"""The start of the campaign. `make campaign` runs all of it."""

import subprocess
import sys

import pytest

from tests.campaign import driven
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


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 150, 5))
def test_no_claim_on_a_driven_system_is_false(seed):
    assert [claim for claim in driven.claims(seed) if claim.false] == []


@pytest.mark.slow
def test_the_command_counts_the_claims():
    command = [sys.executable, "-m", "tests.campaign", "--first", "1", "--count", "2"]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "| the build's times | 2 | 0 | 0 | 0 |" in table
