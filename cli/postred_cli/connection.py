"""Reaching the service, and finding a model on it."""

from typing import TYPE_CHECKING

from postred_contract.errors import InvalidInputError, NotFoundError

if TYPE_CHECKING:
    from postred_client import Client, Model

SHORTEST_ID = 6
WHOLE_ID = 64


def connect(url: str | None, api_key: str | None) -> "Client":
    from postred_client import Client

    return Client(url, api_key=api_key)


def find(client: "Client", model_id: str) -> "Model":
    """Return the model with this id, or the only one whose id starts so."""
    try:
        return client.get(model_id)
    except NotFoundError:
        if not SHORTEST_ID <= len(model_id) < WHOLE_ID:
            raise
        matches = [model for model in client.models() if model.id.startswith(model_id)]
        if not matches:
            raise
    if len(matches) > 1:
        raise InvalidInputError(f"{len(matches)} ids start with {model_id}; give more of it.", "id")
    return matches[0]
