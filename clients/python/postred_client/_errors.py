"""The errors that only a client meets, and the error that a reply stands for."""

from typing import Any

import httpx

from postred_contract.errors import (
    AuthenticationError,
    InvalidInputError,
    LimitExceededError,
    PostredError,
    UnavailableError,
    from_problem,
)


class ConnectionFailedError(UnavailableError, ConnectionError):
    """The service could not be reached, or did not answer in time."""

    code = "connection-failed"
    title = "The service cannot be reached"


class DeadlineError(PostredError, TimeoutError):
    """The wait ended before the build did. The build goes on; `extra["id"]` is its model."""

    code = "deadline"
    title = "The build is not finished"


class BuildFailedError(PostredError):
    """The build was cancelled, or failed for a reason other than its input."""

    code = "unfinished-build"
    title = "The build did not finish"


BUSY = frozenset({429, 502, 503, 504})


def from_response(response: httpx.Response) -> PostredError:
    """Return the error in a reply, which may come from a proxy and be no problem object."""
    status = response.status_code
    if "problem+json" in response.headers.get("content-type", ""):
        return from_problem(response.json())
    kinds: dict[int, type[PostredError]] = {401: AuthenticationError, 413: LimitExceededError}
    kind = UnavailableError if status in BUSY else kinds.get(status, PostredError)
    text = response.headers.get("location") or " ".join(response.text[:200].split())
    error = kind(f"{response.request.url} answered {status} {response.reason_phrase}: {text}")
    error.status = status
    return error


def from_build(resource: dict[str, Any]) -> PostredError:
    """Return why a build ended with no model; a fault of the input raises as in process."""
    error = from_problem(resource.get("error") or {"detail": "The build was cancelled."})
    if not isinstance(error, InvalidInputError):
        error = BuildFailedError(error.detail, error.field, problem=resource.get("error"))
    error.extra["id"] = resource["id"]
    return error
