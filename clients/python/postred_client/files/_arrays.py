"""One array from a file, or an ensemble from a folder with a file for each member."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from postred_client.files._errors import FileError, log, warn
from postred_client.files._sources import Source, choose, variables_in
from postred_client.files._table import Table
from postred_client.files._variables import Hints
from postred_contract.names import listed


def read_array(source: Source, field: str | None = None, *, decimal: str | None = None) -> Any:
    """Return one variable as a float64 array, dense or sparse (or as text, if it is text).

    A folder is an ensemble, with a file for each member. Else it is the one that `source` names,
    the file's only one, or the one named as `field`. `decimal` is the decimal mark of a table that
    leaves it in doubt.
    """
    if is_folder(source):
        return members_in(Path(source).expanduser(), decimal)
    return choose(variables_in(source), source, field).array(field, decimal)


def is_folder(source: Source) -> bool:
    return os.path.isdir(os.path.expanduser(source))  # noqa: PTH111, PTH112 - these never raise.


def members_in(folder: Path, decimal: str | None) -> Any:
    """Return the ensemble of a folder with a file for each member, in their numbers' order."""

    def numbers(path: Path) -> list[int]:
        return list(map(int, re.findall(r"\d+", path.stem)))

    paths = [
        path
        for path in sorted(folder.iterdir())
        if path.is_file() and not path.name.startswith(".")
    ]
    kinds = [
        (re.sub(r"\d+", "", path.stem) if numbers(path) else None, path.suffix) for path in paths
    ]
    usual = max(kinds, key=kinds.count, default=None)
    chosen = sorted(
        (path for path, kind in zip(paths, kinds, strict=True) if kind == usual), key=numbers
    )
    if len(chosen) < 2:
        raise FileError(
            f"{folder} has no two files of one kind, as member_1.txt and member_2.txt are.",
            "prior_ensemble",
        )
    if others := [path.name for path in paths if path not in chosen]:
        warn(f"These files in {folder} are taken as no members: {listed(others)}.")
    members = [np.asarray(read_array(path, "prior_mean", decimal=decimal)) for path in chosen]
    for path, member in zip(chosen, members, strict=True):
        if member.shape != members[0].shape:
            raise FileError(
                f"{path} has the shape {member.shape}, and {chosen[0].name} has "
                f"{members[0].shape}.",
                "prior_ensemble",
            )
    _check_rows(chosen, decimal)
    if members[0].ndim == 2 and 1 < members[0].shape[1] <= 4:
        shared = np.all([member == members[0] for member in members], axis=(0, 1))
        if shared[:-1].all() and not shared[-1]:
            warn("All but the last column are the same in each file, and are taken as positions.")
            members = [member[:, -1] for member in members]
    order: Any = "F" if chosen[0].suffix.lower() == ".mat" else "C"
    if members[0].squeeze().ndim > 1:
        warn(
            "Each member is a grid, and is flattened "
            f"{'by columns' if order == 'F' else 'by rows'}."
        )
    log.info("%d members, from %s to %s", len(chosen), chosen[0].name, chosen[-1].name)
    return np.column_stack([member.ravel(order) for member in members])


def _check_rows(paths: list[Path], decimal: str | None) -> None:
    """Files that number or label their rows must agree on them."""
    first = None
    for path in paths:
        table = choose(variables_in(path), path, "prior_mean").read(Hints(decimal, (1,)))
        columns = table.columns if isinstance(table, Table) else []
        labels = [list(c.values) for c in columns if c.kind == "label" or c.is_counter]
        if not (first := labels if first is None else first):
            return
        if labels != first:
            raise FileError(
                f"{path} numbers or labels its rows otherwise than {paths[0].name} does. Sort them "
                "alike.",
                "prior_ensemble",
            )
