"""Starting a build and waiting for it, with replies that the service holds until it ends."""

import json
import math
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from postred_client._errors import DeadlineError, from_build
from postred_client._progress import Progress
from postred_client._session import Session
from postred_client._steps import Pause, Steps
from postred_client._upload import Upload
from postred_contract import npz
from postred_contract.errors import InvalidInputError, UnavailableError
from postred_contract.members import warn_of_labels

Resource = dict[str, Any]

PENDING = ("queued", "running")
DEFAULT_WAIT_SECONDS = 3600.0
HOLD_SECONDS = 20.0  # Below the idle time at which proxies cut a connection.
WATCHED_HOLD_SECONDS = 0.25
SUBMIT_HOLD_SECONDS = 2.0  # Quick builds take one round trip, and slow ones soon have an id.
GRACE_SECONDS = 5.0


def id_of(model: object, field: str = "id") -> str:
    """Return the id, given either that or a model of the service."""
    model_id = getattr(model, "id", model)
    if not isinstance(model_id, str) or not model_id.strip("."):
        raise InvalidInputError(
            f"{field} must be a model on the service, or its id or name.", field
        )
    return model_id


def model_path(model: object) -> str:
    return f"/v1/models/{quote(id_of(model), safe='')}"


def deadline_in(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout


def submit(
    session: Session, fields: Mapping[str, Any], progress: Progress | None, deadline: float | None
) -> Steps[Resource]:
    """Post a request. With a deadline, the caller is going to wait, and the reply is held."""
    if fields.get("base") is not None:
        fields = {**fields, "base": id_of(fields["base"], "base")}
    warn_of_labels(fields.get("prior_ensemble"))
    body = Upload(npz.flatten(fields), progress)
    if deadline is None:
        return (yield from session.json("POST", "/v1/models", body))
    left = max(0.0, deadline - time.monotonic())
    hold = min(left, WATCHED_HOLD_SECONDS if progress else SUBMIT_HOLD_SECONDS)
    # The service has to store and hash a large upload before there is an id to come back to.
    timeout = math.inf if body.streamed else left + GRACE_SECONDS
    path = f"/v1/models?wait={hold:.3f}"
    return (yield from session.json("POST", path, body, timeout=timeout, deadline=deadline))


def wait(
    session: Session, resource: Resource, progress: Progress | None, deadline: float
) -> Steps[None]:
    """Keep `resource` up to date until it is ready; outages are sat out until the deadline."""
    outage = None
    while resource["status"] in PENDING:
        if progress:
            state = resource.get("progress") or {"stage": resource["status"], "fraction": 0.0}
            progress("waiting for the service" if outage else state["stage"], state["fraction"])
        left = deadline - time.monotonic()
        if left <= 0:
            seen = f"was {resource['status']}. {outage}" if outage else f"is {resource['status']}."
            raise DeadlineError(
                f"The wait is over, and model {resource['id']} {seen} Its build is not cancelled.",
                id=resource["id"],
            ) from outage
        hold = min(left, WATCHED_HOLD_SECONDS if progress else HOLD_SECONDS)
        path = f"{model_path(resource['id'])}?wait={hold:.3f}"
        asked = time.monotonic()
        try:
            # This loop does the retries, so that the deadline and the display keep up with them.
            resource |= yield from session.json(
                "GET", path, timeout=hold + GRACE_SECONDS, deadline=0
            )
            outage = None
        except UnavailableError as error:
            outage = error
        # A service that is down or stopping does not hold its reply.
        early = asked + min(hold, WATCHED_HOLD_SECONDS) - time.monotonic()
        if early > 0 and resource["status"] in PENDING:
            yield Pause(early)
    if resource["status"] != "ready":
        raise from_build(resource)


def tag(
    session: Session, resource: Resource, name: str | None, labels: Mapping[str, str | None] | None
) -> Steps[None]:
    if name is None and not labels:
        return
    change: dict[str, Any] = {
        "labels": {k: None if v is None else str(v) for k, v in (labels or {}).items()}
    }
    change |= {} if name is None else {"name": name or None}
    resource |= yield from session.json(
        "PATCH", model_path(resource["id"]), json.dumps(change).encode()
    )
