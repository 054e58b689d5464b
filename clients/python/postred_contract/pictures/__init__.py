"""A posterior as one picture: the readings with their fit, the sources, and the state."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from postred_contract.asked import Asked
from postred_contract.labelled import needing


def draw(
    reply: Mapping[str, Any], asked: Asked | None, path: str | PathLike[str] | None, member: int
) -> Any:
    needing("matplotlib")
    from postred_contract.pictures import layout, material

    figure = layout.figure(material.gather(reply, asked, member))
    if path is not None:
        figure.savefig(path, dpi=layout.DPI)
    return figure
