"""The commands that list, show, save and delete the service's models."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from postred_cli.connection import connect, find
from postred_cli.console import brief, print_facts, print_json, say, warn
from postred_cli.options import ApiKey, AsJson, Labels, ModelId, Url, label_changes

Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="FILE", help="Default: a name made of the id."),
]


def list_(as_json: AsJson = False, url: Url = None, api_key: ApiKey = None) -> None:
    """List the models, with their names, sizes and ages."""
    with connect(url, api_key) as client:
        resources = [model.summary() for model in client.models()]
    if as_json:
        print_json(resources)
    elif not resources:
        say("There are no models. Build one with: postred submit")
    else:
        names = ("id", "status", "method", "rank", "state_dim", "name", "size", "age", "labels")
        shown = [resource | _readable(resource) for resource in resources]
        rows = [["-" if r.get(n) in (None, "") else str(r[n]) for n in names] for r in shown]
        widths = [max(map(len, column)) for column in zip(names, *rows, strict=True)]
        for row in (names, *rows):
            print("  ".join(map(str.ljust, row, widths)).rstrip())


def _readable(resource: dict[str, Any]) -> dict[str, str | None]:
    size, created = resource.get("stored_bytes"), resource.get("created")
    age = (datetime.now(UTC) - datetime.fromisoformat(created)).total_seconds() if created else 0
    return {
        "size": size and _in_units(size, {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9}),
        "age": created and _in_units(max(age, 0), {"s": 1, "min": 60, "h": 3600, "d": 86400}),
        "labels": ",".join(f"{key}={text}" for key, text in (resource.get("labels") or {}).items()),
    }


def _in_units(value: float, units: dict[str, float]) -> str:
    unit = [name for name, size in units.items() if size <= max(value / 2, 1)][-1]
    return f"{value / units[unit]:.0f}{unit}"


def tag(
    model_id: ModelId,
    name: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="It moves here from any other model. '' removes it."),
    ] = None,
    label: Labels = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Give a model a name, which then serves as its id does, or labels."""
    with connect(url, api_key) as client:
        model = find(client, model_id)
        model.tag(name, label_changes(label))
    facts = {"id": model.id, "name": model.name, "labels": model.labels}
    if as_json:
        print_json(facts)
    else:
        print_facts({key: brief(value) for key, value in facts.items() if value})


def show(
    model_id: ModelId, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None
) -> None:
    """Show a model's status, size and accuracy."""
    with connect(url, api_key) as client:
        resource = find(client, model_id).summary()
    if as_json:
        print_json(resource)
        return
    warn(resource.pop("warnings", None) or ())
    if resource.get("error"):
        resource["error"] = resource["error"]["detail"]
    if resource["status"] not in ("queued", "running"):
        resource.pop("progress", None)
    print_facts({name: brief(value) for name, value in resource.items() if value not in (None, {})})


def report(
    model_id: ModelId,
    out: Out = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Save a model's report, a page with plots, and print its path."""
    with connect(url, api_key) as client:
        model = find(client, model_id)
        page = client.report(model)
    path = out or Path(f"report-{model.id[:12]}.html")
    path.write_text(page, encoding="utf-8")
    _print_path(path, as_json)


def download(
    model_id: ModelId,
    out: Out = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Save a model for use offline with postred.load, and print its path."""
    with connect(url, api_key) as client:
        _print_path(find(client, model_id).download(out), as_json)


def delete(
    model_id: ModelId, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None
) -> None:
    """Stop a model's build if it is running, and remove the model."""
    with connect(url, api_key) as client:
        model = find(client, model_id)
        client.delete(model)
    if as_json:
        print_json({"id": model.id, "deleted": True})
    else:
        say(f"Deleted {model.id}")


def _print_path(path: Path, as_json: bool) -> None:
    if as_json:
        print_json({"out": str(path)})
    else:
        print(path)


COMMANDS = (list_, show, tag, report, download, delete)
