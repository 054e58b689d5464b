"""Check a request for a model, as far as that is cheap."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from postred.gaussian.covariance import check_symmetric
from postred.gaussian.noise import Noise
from postred.linalg.arrays import Matrix
from postred.lti.system import System
from postred.problem import values
from postred.problem.finite_elements import as_forces
from postred.problem.forward_map import parse_forward_map, sizes_of, system_of, system_warnings
from postred.problem.names import parse_names
from postred.problem.prior import PROMPT_CHECK_SIZE, parse_prior
from postred.problem.sources import canonical, parse_sources
from postred.problem.spec import Problem
from postred.problem.values import as_square, on_steps, shape_text
from postred_contract.errors import InvalidInputError
from postred_contract.fields import (
    ALTERNATIVES,
    BUILD,
    FINITE_ELEMENTS,
    NOISES,
    PRIORS,
    PROBLEM,
    STATE_SPACE,
)

COMPATIBLE_STATES = 2000


def apply_base(base: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the whole request that `fields` stands for, given its base's request as sent."""
    given = values.present(fields, BUILD)
    given.pop("base", None)
    dropped = set(values.as_names(given.pop("unset", []), "unset", PROBLEM))
    for group in ALTERNATIVES:
        if any(name in given for name in group):
            dropped.update((*group, "prior_mean") if group == PRIORS else group)
    if any(name in given for name in PRIORS if name != "prior_std"):
        dropped.update(("prior_length", "prior_smoothness"))
    dropped.update(STATE_SPACE if "stiffness" in given else FINITE_ELEMENTS * ("A" in given))
    return {name: value for name, value in base.items() if name not in dropped} | given


def parse_problem(fields: Mapping[str, Any]) -> Problem:
    """Check a request as far as that is cheap, raising InvalidInputError."""
    given = values.present(fields, BUILD)
    if "unset" in given:
        raise InvalidInputError("unset drops fields of a base, but no base is given.", "unset")
    checked = parse_forward_map(given)
    (sensors, equations), is_second_order = sizes_of(checked), checked.get("order") == 2
    prior_field = _one_of(given, PRIORS, "prior")
    noise_field = _one_of(given, NOISES, "noise")
    if "rank" in given and "tolerance" in given:
        raise InvalidInputError("Give rank or tolerance, not both.", "rank")
    prior, warnings = parse_prior(
        given, prior_field, equations * (1 + is_second_order), is_second_order
    )
    count = len(checked.get("times", [0]))
    checked |= prior | {noise_field: _parse_noise(given[noise_field], noise_field, sensors, count)}
    sources = parse_sources(given, sensors, equations)
    checked |= canonical(sources)
    inputs = [checked[name].shape[1] for name in "BD" if checked.get(name) is not None]
    checked |= parse_names(given, sensors, max(inputs, default=0))
    checked |= {n: values.option(given, n, PROBLEM) for n in PROBLEM if n not in checked}
    forward = checked["G"]
    if forward is None:
        forward = system_of(checked)
        warnings += system_warnings(checked, forward)
        sources = replace(sources, S=as_forces(sources.S)) if is_second_order else sources
    problem = Problem(checked, forward, prior_field, noise_field, sources, tuple(warnings))
    _check_options(problem)
    return problem


def _one_of(given: Mapping[str, Any], names: tuple[str, ...], subject: str) -> str:
    found = [name for name in names if name in given]
    if not found:
        raise InvalidInputError(
            f"The {subject} is missing: give one of {', '.join(names)}.", f"{subject}_std"
        )
    if len(found) > 1:
        raise InvalidInputError(f"Give only one of {' and '.join(found)}.", found[1])
    return found[0]


def _parse_noise(value: Any, field: str, sensors: int, times: int) -> Matrix:
    if field == "noise_std":
        std = values.as_array(value, field)
        flat = std.size == max(std.shape, default=1)
        if times > 1 and (std.shape == (times, sensors) or (flat and std.size == times * sensors)):
            std = std.reshape(times, sensors)
            std = std if np.ptp(std, axis=0).any() else std[0]
        elif not flat and times > 1:
            raise InvalidInputError(
                f"{field} is {shape_text(std.shape)}; give one number, one per sensor, or "
                f"{times}×{sensors} (times × sensors).",
                field,
            )
        else:
            std = values.as_vector(std, field, sensors, "row of C or G")
        if std.min() < 1 / values.LARGEST:
            raise InvalidInputError(
                f"{field} holds {std.min():g}; it must be positive. For a near-perfect sensor, "
                "give a small value.",
                field,
            )
        return std
    covariance = as_square(value, field, sensors, "row of C or G")
    check_symmetric(covariance, field)
    if sensors <= PROMPT_CHECK_SIZE:
        Noise.from_covariance(covariance)
    return covariance


def _check_options(problem: Problem) -> None:
    system = problem.forward
    if not isinstance(system, System):
        for field, used in (
            ("method", problem.method not in ("auto", "olr")),
            ("horizon", problem.horizon is not None),
            ("make_compatible", problem.make_compatible),
        ):
            if used:
                raise InvalidInputError(
                    f"This {field} needs a system with A, C and times; a G is reduced by olr.",
                    field,
                )
        return
    if problem.horizon is not None:
        if problem.method == "olr":
            raise InvalidInputError("horizon applies to lis-bt and pd-bt, not olr.", "horizon")
        if system.dt is not None:
            on_steps(np.array([problem.horizon]), "horizon", system.dt)
    if problem.make_compatible and problem.state_dim > COMPATIBLE_STATES:
        raise InvalidInputError(
            f"make_compatible works on up to {COMPATIBLE_STATES} states, and this system has "
            f"{problem.state_dim}. pd-bt needs no compatible prior.",
            "make_compatible",
        )
