import numpy as np
import pytest

import postred
from postred import archive
from tests.core.oracle import Exact
from tests.core.systems import PRIORS, ROUTES, problem, reduce_by


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("method", ["olr", "lis-bt", "pd-bt"])
@pytest.mark.parametrize("prior", PRIORS)
def test_a_saved_model_gives_the_same_answers(tmp_path, route, method, prior):
    fields = problem("flow" if route == "projected" else "discrete", prior, 1, size=40)
    model = reduce_by(route, **fields, method=method, rank=2)
    loaded = postred.load(model.save(tmp_path / "a model.npz"))
    data = Exact(fields).draw(np.random.default_rng(0), 2)
    data[1, 0] = np.nan
    query = {"include": ["mean", "covariance", "samples", "log_evidence"], "seed": 0}
    before, after = model.posterior(data, **query), loaded.posterior(data, **query)
    for name in query["include"]:
        np.testing.assert_allclose(after[name], before[name], rtol=1e-9, atol=1e-12)
    assert loaded.summary() == model.summary()
    assert loaded.operators().keys() == model.operators().keys()
    assert loaded.diagnostics().prior_compatible == model.diagnostics().prior_compatible


def test_damage_and_later_formats_are_refused(tmp_path):
    model = postred.reduce(**problem("stable", "prior_factor", 0, size=40))
    path = model.save(tmp_path / "model.npz")
    whole = path.read_bytes()
    spot = whole.index(archive.pack(model)["images"].tobytes()[:64])
    for content in (whole[:-100], whole[:spot] + b"x" + whole[spot + 1 :], b""):
        path.write_bytes(content)
        with pytest.raises(postred.DamagedFileError, match="not a whole"):
            postred.load(path)
    np.savez(path, **archive.pack(model) | {"format_version": 99})
    with pytest.raises(postred.NewerFormatError, match="format 99"):
        postred.load(path)
