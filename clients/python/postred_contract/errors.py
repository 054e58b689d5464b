"""Typed errors, and their form on the wire as RFC 9457 problem objects."""

from collections.abc import Mapping
from typing import Any, ClassVar

TYPE_PREFIX = "urn:postred:problem:"


class PostredError(Exception):
    """The base of every error that postred raises, in process or through the SDK.

    `detail` says what was found and what to do, `field` names the input at fault, if one is, and
    `extra` holds the problem object's other members.
    """

    code: ClassVar[str] = "error"  # Ends the problem `type` URI, so renaming one breaks clients.
    title: ClassVar[str] = "The request failed"
    status: int = 500

    def __init__(self, detail: str, field: str | None = None, **extra: Any) -> None:
        super().__init__(detail, field)
        self.detail = detail
        self.field = field
        self.extra = extra

    def __str__(self) -> str:
        return self.detail

    @property
    def type(self) -> str:
        return TYPE_PREFIX + self.code

    def to_problem(self) -> dict[str, Any]:
        return {
            "type": self.type,
            "title": self.title,
            "status": self.status,
            "detail": self.detail,
            "field": self.field,
            **self.extra,
        }


class InvalidInputError(PostredError, ValueError):
    code = "invalid-input"
    title = "A field is not valid"
    status = 422


class UnstableSystemError(InvalidInputError):
    code = "unstable-system"
    title = "The method needs a stable system"


class LimitExceededError(InvalidInputError):
    code = "limit-exceeded"
    title = "The request is over a limit"


class DamagedFileError(PostredError):
    code = "damaged-file"
    title = "A stored file cannot be read"


class NewerFormatError(PostredError):
    code = "newer-format"
    title = "A stored file needs a later release"


class BodyTooLargeError(LimitExceededError):
    code = "body-too-large"
    title = "The body is over the size limit"
    status = 413


class UnsupportedMediaTypeError(InvalidInputError):
    code = "unsupported-media-type"
    title = "The body is neither JSON nor npz"
    status = 415


class IncompleteBodyError(PostredError):
    code = "incomplete-body"
    title = "The body stopped arriving"
    status = 408


class AuthenticationError(PostredError):
    code = "unauthenticated"
    title = "A valid API key is needed"
    status = 401


class ForbiddenError(PostredError):
    code = "forbidden"
    title = "The request comes from a place that is not allowed"
    status = 403


class NotFoundError(PostredError, LookupError):
    code = "not-found"
    title = "There is no such model or route"
    status = 404


class MethodNotAllowedError(PostredError):
    code = "method-not-allowed"
    title = "The route does not take this method"
    status = 405


class NotReadyError(PostredError):
    code = "not-ready"
    title = "The model is not ready"
    status = 409


class QueueFullError(PostredError):
    code = "queue-full"
    title = "Too many builds are waiting"
    status = 429


class BuildCrashedError(PostredError):
    code = "build-crashed"
    title = "The build crashed"


class BuildTimeLimitError(LimitExceededError):
    code = "build-time-limit"
    title = "The build ran over its time limit"


class UnavailableError(PostredError):
    code = "unavailable"
    title = "The service cannot do this now"
    status = 503


class StorageFullError(PostredError):
    code = "storage-full"
    title = "The server's disk is full"
    status = 507


class ConfigurationError(PostredError):
    code = "configuration"
    title = "The service cannot start with these settings"


def from_problem(problem: Mapping[str, Any]) -> PostredError:
    """Return the error that a problem object stands for; an unknown type gives the base class."""
    kinds = [PostredError]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    kind = next((k for k in kinds if TYPE_PREFIX + k.code == problem.get("type")), PostredError)
    standard = ("type", "title", "status", "detail", "field")
    error = kind(str(problem.get("detail", kind.title)), problem.get("field"))
    error.extra = {name: value for name, value in problem.items() if name not in standard}
    error.status = int(problem.get("status", kind.status))
    return error
