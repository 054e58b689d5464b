"""Refuse a build for which the workers have too little memory."""

from postred.offline.memory import memory_needed
from postred.problem.spec import Problem
from postred_contract.errors import LimitExceededError


def check_memory(problem: Problem, available: int) -> None:
    needed = memory_needed(problem)
    if needed > available:
        raise LimitExceededError(
            f"This build needs about {needed / 1e9:,.2f} GB, and a worker may use "
            f"{available / 1e9:,.2f} GB (max_build_bytes). Send sparse matrices where they are "
            "sparse, use fewer sensors, times or members, or give the workers more memory.",
            found=needed,
            limit=available,
        )


def out_of_memory(available: int) -> LimitExceededError:
    return LimitExceededError(
        f"The build ran out of memory: a worker may use {available / 1e9:,.2f} GB "
        "(max_build_bytes). Make the problem smaller, or give the workers more memory.",
        limit=available,
    )
