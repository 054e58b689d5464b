"""Which field a file of one array holds, going by its name, and the files of a folder."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from postred_client.files._errors import FileError, log, warn
from postred_client.files._sources import Found, Source, contents, named, variables_in
from postred_contract.declarations import TEXT_KINDS
from postred_contract.fields import BUILD
from postred_contract.names import listed

UNASKED = tuple(name for name, field in BUILD.items() if field.from_files)
ASKED_FOR = ("B", "D")  # Files of these are known, but are used only when asked for.
_OTHERS = (
    *("stiffness", "mass", "damping", "coordinates"),
    *(n for n, field in BUILD.items() if "_" in n and field.kind not in (*TEXT_KINDS, "flag")),
)


def field_variables(source: Source) -> Iterator[Found]:
    """Yield the source's variables, those of a lone array or sheet named after the file."""
    if Path(source).is_dir():
        yield from _in_folder(Path(source))
        return
    found = variables_in(source)
    if any(named(found, name) for name in UNASKED):
        yield from found
    elif len(found) == 1 and (name := _name_from(found[0].path)):
        yield replace(found[0], alias=name)
    elif any(named(found, name) for name in ("stiffness", "MA", "K")):
        yield from found
    else:
        if len(found) == 1:
            found[0].array(None, None)  # A file that cannot be read has a better message.
        raise FileError(
            f"Nothing in {source} is named as a field, such as A, C, G or prior_ensemble. "
            f"{contents(found)} Say what it holds, as in --prior-ensemble FILE or --A FILE:NAME."
        )


def _in_folder(folder: Path) -> list[Found]:
    """A file that may only look like one of the rarer fields is no reason to refuse the others."""
    found, others = list[Found](), []
    for path in sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith(".")):
        name, before = _name_from(path), len(found)
        if name in UNASKED:
            found += field_variables(path)
        elif name:
            try:
                found.append(_lone(path, name))
            except FileError as error:
                warn(f"{path} is named as {name} is, but is not used. {error}")
        if len(found) == before:
            others.append(path.name)
    if not found:
        raise FileError(f"No file in {folder} is named after a field, as A.mtx or rail.A are.")
    if others:
        log.info("not read in %s: %s", folder, listed(others))
    return found


def _lone(path: Path, name: str) -> Found:
    if len(found := variables_in(path)) != 1:
        raise FileError(contents(found))
    return replace(found[0], alias=name)


def _name_from(path: Path) -> str | None:
    """Only capitals stand for K and M, since `depth_m` is in metres."""
    path = Path(path.name.removesuffix(".gz"))
    for text in (path.name, path.stem):
        for name in (*UNASKED, *ASKED_FOR, *_OTHERS):
            if re.search(rf"(^|[-_. ]){name.replace('_', '[-_ ]?')}$", text, re.IGNORECASE):
                return name
        if letter := re.search(r"(?:^|[-_. ])([KM])$", text):
            return letter[1]
    return None
