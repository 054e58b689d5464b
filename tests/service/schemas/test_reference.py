"""The reference pages name all that the service has, with its real defaults."""

import re
from pathlib import Path

from postred_contract import errors
from postred_contract.fields import BUILD, INCLUDES, POSTERIOR
from postred_infra.settings import Settings
from postred_service.schemas import bodies

DOCS = Path(__file__).parents[3] / "docs"
API, OPERATIONS = ((DOCS / name).read_text() for name in ("api.md", "operations.md"))
UNITS = {"MiB": 1 << 20, "GiB": 1 << 30}


def test_every_setting_is_listed_with_its_default():
    section = OPERATIONS.partition("\n## Settings")[2].partition("\n## ")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \|\s?([^|]*?) \|", section, re.M))
    assert set(listed) == set(Settings.model_fields)
    for name, text in listed.items():
        default = Settings.model_fields[name].default
        if type(default) in (int, float):
            number, _, unit = text.partition(" ")
            assert float(number) * UNITS.get(unit, 1) == default, name
        else:
            assert text == ("" if default in (None, []) else str(default).lower()), name


def test_every_error_is_listed_with_its_status():
    kinds = [kind for kind in vars(errors).values() if hasattr(kind, "code")]
    served = {(k.code, str(k.status)) for k in kinds if k is not errors.ConfigurationError}
    assert set(re.findall(r"^\| `([a-z-]+)` \| (\d{3}) \|", API, re.M)) == served


def test_every_field_and_result_is_named():
    replies = (bodies.ModelResource, bodies.Posterior, bodies.Operators, bodies.Diagnostics)
    names = {*BUILD, *POSTERIOR, *INCLUDES, *(n for r in replies for n in r.model_fields)}
    assert {name for name in names if f"`{name}`" not in API} == set()


def test_every_metric_is_listed(api):
    served = re.findall(r"^# TYPE (postred_\w+)(?<!_created) ", api.get("/metrics").text, re.M)
    assert set(re.findall(r"`(postred_\w+)`", OPERATIONS)) == set(served)
