"""The estimates of a query's work and size, against a count of what it does."""

import json
import subprocess
import sys

import pytest

from postred.online.cost import CALL
from postred_contract.fields import INCLUDES


@pytest.mark.slow
def test_every_estimate_is_within_a_factor_of_ten_of_the_count():
    done = subprocess.run(
        [sys.executable, "-m", "tests.core.counting"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert {name.partition(": ")[2] for name in found} > set(INCLUDES)
    for name, each in found.items():
        estimated, counted = (flops + 100 * CALL for flops in each["flops"])
        assert 0.1 < estimated / counted < 10, name
        promised, sent = each["values"]
        # Before there is a tracker, the size of its checkpoint can only be bounded.
        assert sent <= promised <= (12 if name.endswith("checkpoint") else 1.5) * sent + 10, name
