"""Talking to a person. Results go to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {value}")


def brief(value: object) -> str:
    """Return a value of a model resource in a few characters."""
    if isinstance(value, float):
        return f"{value:.3g}"
    if isinstance(value, list):
        return ", ".join(map(brief, value[:6])) + (", ..." if len(value) > 6 else "")
    if isinstance(value, dict):
        return ", ".join(f"{name} {brief(entry)}" for name, entry in value.items())
    return value if isinstance(value, str) else json.dumps(value)
