"""The results of queries, the same in process and through the SDK."""

from os import PathLike
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from postred_contract import labelled
from postred_contract.asked import Asked
from postred_contract.errors import InvalidInputError

Array = NDArray[np.float64]


class Record(dict[str, Any]):
    """A dict whose entries can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no {name!r} here, only {', '.join(self)}.") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        entries = ", ".join(f"{name}={_brief(value)}" for name, value in self.items())
        return f"{type(self).__name__}({entries})"


class Posterior(Record):
    """What a posterior query's `include` asked for, with `accuracy` and `warnings`."""

    mean: Array
    variance: Array
    accuracy: Record
    warnings: list[str]
    _asked: "Asked | None" = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds no model."""
        return {"_asked": self._asked and self._asked.detached()}

    def __getattr__(self, name: str) -> Any:
        if name in ("state_std", "source_std", "predicted_std", "output_std"):
            return np.sqrt(getattr(self, name.replace("std", "variance")))
        source = "variance" if name == "std" else name  # Python comes here if `std` fails.
        if source in ("mean", "variance") and source not in self:
            raise AttributeError(f"There is no {name} here; add {source!r} to the query's include.")
        return super().__getattr__(name)

    @property
    def std(self) -> Array:
        return np.sqrt(self.variance)

    def credible_interval(self, level: float = 0.95, of: str | None = None) -> tuple[Array, Array]:
        """Return the lower and upper ends of each entry's central interval of this probability.

        By default it is the initial state's; `of` may be "state", "source" or "predicted".
        """
        if not 0 < level < 1:
            raise InvalidInputError(f"level is {level}; give one between 0 and 1.", "level")
        mean, std = (getattr(self, f"{of}_{name}" if of else name) for name in ("mean", "std"))
        half_width = NormalDist().inv_cdf((1 + level) / 2) * std
        return mean - half_width, mean + half_width

    def to_xarray(self) -> Any:
        """Return a Dataset of all the results, labelled by time, state, sensor and source."""
        return labelled.dataset(self, self._asked)

    def to_pandas(self, of: str | None = None) -> Any:
        """Return a DataFrame with the columns mean and std, and a row for each entry and time.

        By default it is the initial state's; `of` may be "state", "source", "predicted" or
        "output".
        """
        return labelled.frame(self, self._asked, of)

    def plot(self, path: str | PathLike[str] | None = None, *, member: int = 0) -> Any:
        """Draw the readings with the fit and the residuals, the sources and the state.

        Return Matplotlib's Figure, which is also saved if there is a `path`. It takes one more
        query of the model. `member` picks the set of a batch.
        """
        from postred_contract.pictures import draw  # Matplotlib is optional, and slow to import.

        return draw(self, self._asked, path, member)


def answered(reply: Posterior, asked: Asked, warnings: list[str]) -> Posterior:
    """Let a reply remember its question, for its labels and its picture."""
    reply._asked = asked
    if warnings:
        reply["warnings"] = [*reply["warnings"], *warnings]
    return reply


def describe(model: Any) -> str:
    """Return the `repr` of a model, made in process or on the service."""
    head = type(model).__name__ + (f" {model.id[:12]}" if model.id else "")
    if model.status != "ready":
        return f"<{head}: {model.status}>"
    error = model.accuracy.mean_error
    facts = [
        model.method,
        f"rank {model.rank} of {model.state_dim:,} states",
        "mean error " + ("unknown" if error is None else f"{error:.1e}"),
    ]
    if not model.accuracy.tolerance_met:
        facts.append("tolerance not met")
    if model.warnings:
        facts.append("see .warnings")
    return f"<{head}: {', '.join(facts)}>"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"<array {'×'.join(map(str, value.shape))}>"
    if isinstance(value, list) and len(value) > 6:
        return f"[{', '.join(map(_brief, value[:3]))}, ... {len(value)} in all]"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
