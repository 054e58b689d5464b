import numpy as np
import pytest

import postred
from postred import archive
from postred.working.metrics import NONE, Errors
from tests.release.requests import WHITE


@pytest.mark.parametrize("unknown", [np.nan, np.inf])
@pytest.mark.parametrize("place", range(3))
def test_an_unknown_error_is_never_within_the_tolerance(unknown, place):
    errors = Errors(*np.where(np.arange(3) == place, unknown, 0.0))
    for each in (errors, NONE | errors, errors | NONE, NONE + errors, errors * 2):
        record = each.record(1.0)
        assert record.tolerance_met is False
        assert None in record.values()


@pytest.mark.parametrize("place", range(3))
def test_nor_is_one_that_was_stored(place):
    arrays = archive.pack(postred.reduce(**WHITE))
    arrays["errors"][place] = np.nan
    model = archive.unpack(arrays)
    assert not model.accuracy.tolerance_met
    assert not model.posterior(np.zeros(6)).accuracy.tolerance_met
