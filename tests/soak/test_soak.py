import pytest

from tests.soak.run import soak


@pytest.mark.slow
def test_a_short_soak(tmp_path):
    tally, _ = soak(tmp_path, 15_000)
    assert tally["answers equal to the library's"] > 10_000
    assert tally["builds accepted, and all ready"] >= 3
    assert sum(count for what, count in tally.items() if what.startswith("kills")) >= 2
