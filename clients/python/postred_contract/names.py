"""Match the columns of a table to a model's sensors or inputs, by their names."""

import re
from collections.abc import Callable, Sequence

from postred_contract.errors import InvalidInputError

_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]\s*$")
_STATISTIC = re.compile(r"(?i)[ _.](avg|ave\.?|average|mean|smp|last|value)$")


def _loose(name: str) -> str:
    return re.sub(r"[\s_]+", "", name).casefold()


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str.strip,
    _loose,
    lambda name: _loose(_UNIT.sub("", name)),
    lambda name: _loose(_STATISTIC.sub("", _UNIT.sub("", name))),
)


def matched(
    wanted: Sequence[str], columns: Sequence[Sequence[str]], field: str
) -> list[int] | None:
    """Return the column of each wanted name, or None if none of them is there.

    A column may have several names, one from each row of a header. Case, a unit in brackets and a
    logger's `_Avg` count only where they tell columns apart.
    """
    found: dict[str, int] = {}
    for spell in _SPELLINGS:
        places: dict[str, set[int]] = {}
        for place in set(range(len(columns))) - set(found.values()):
            for name in filter(None, columns[place]):
                places.setdefault(spell(name), set()).add(place)
        for name in (name for name in wanted if name not in found):
            if len(fitting := places.pop(spell(name), set())) > 1:
                numbers = " and ".join(str(place + 1) for place in sorted(fitting))
                raise InvalidInputError(f"Columns {numbers} could each be {name}. Keep one.", field)
            if fitting:
                found[name] = fitting.pop()
    if not found:
        return _within(wanted, columns)
    if not (lacking := [name for name in wanted if name not in found]):
        return [found[name] for name in wanted]
    taken = set(found.values())
    rest = [() if place in taken else names for place, names in enumerate(columns)]
    labelled = [[name for name in names if _is_labelled(name)] for names in rest]
    if (inside := _within(lacking, labelled)) is None:
        kind = ("input" if field == "inputs" else "sensor") + "s" * (len(lacking) > 1)
        raise InvalidInputError(
            f"The {kind} {listed(lacking)} {'are' if lacking[1:] else 'is'} missing; the columns "
            f"are {listed([names[0] for names in columns if names])}. Rename a column that is "
            "spelled otherwise, and give an empty one where there are no data.",
            field,
        )
    found |= dict(zip(lacking, inside, strict=True))
    return [found[name] for name in wanted]


def _is_labelled(name: str) -> bool:
    """Beside T2 and T3, `101 <T1>` is T1. But `T1 status` or `max T1` may be anything."""
    return bool(re.search(r"<[^>]+>", name))


def _within(wanted: Sequence[str], columns: Sequence[Sequence[str]]) -> list[int] | None:
    """Loggers put the user's label inside a longer name, as in `101 <T1> (C)`."""
    words = [set(re.findall(r"[\w.-]+", " ".join(names))) for names in columns]
    places = []
    for name in wanted:
        fitting = [place for place, own in enumerate(words) if name in own and len(name) > 1]
        if len(fitting) != 1 or fitting[0] in places:
            return None
        places.append(fitting[0])
    return places


def listed(names: Sequence[str]) -> str:
    return ", ".join(name[:40] for name in names[:12]) + (", ..." if len(names) > 12 else "")
