"""`postred placement`: which sensors to install."""

from typing import Any

from postred_cli.connection import connect, find
from postred_cli.console import print_json, warn
from postred_cli.options import ApiKey, AsJson, DecimalMark, ModelId, Url, is_value, takes_fields
from postred_contract.fields import PLACEMENT


@takes_fields(PLACEMENT)
def placement(
    model_id: ModelId,
    *,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
    **options: Any,
) -> None:
    """Choose among a model's sensors, and print them as CSV in the order chosen.

    Example: `postred placement $ID --count 5 --keep 0,3`
    """
    from postred_cli import results, values

    query = {name: value for name, value in options.items() if value is not None}
    query |= {n: values.read(t, n, decimal, "") for n, t in query.items() if is_value(PLACEMENT[n])}
    with connect(url, api_key) as client:
        model = find(client, model_id)
        model.wait()
        reply = model.placement(query.pop("count", None), **query)
    warn(reply.warnings)
    columns = {name: reply[name].tolist() for name in ("sensors", "information_gain", "variance")}
    if as_json:
        print_json(reply | columns)
        return
    if "sensor_names" in reply:
        columns["name"] = list(map(results.as_text, reply.sensor_names))
    print("sensor", *list(columns)[1:], sep=",")
    for row in zip(*columns.values(), strict=True):
        print(*row, sep=",")
