"""Fill in the report's template. All text is escaped; only our own plots are markup."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from postred import Model


def _number(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if 999 <= value < 1e6 else f"{value:.3g}"


_TEMPLATES = Environment(
    loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
)
_TEMPLATES.filters["number"] = _number


def render(model_id: str, model: Model, diagnostics: Mapping[str, Any]) -> str:
    # Matplotlib takes a second to import, and 30 MB.
    from postred_service.routes.report import plots

    facts = model.summary()
    # Variances do not depend on the measured values.
    spread = model.posterior(
        np.zeros(facts["observation_count"]),
        inputs=np.zeros(facts["input_count"]) if facts["input_count"] else None,
        include=["variance", "prior_variance"],
    )
    prior = np.sqrt(spread.prior_variance)
    return _TEMPLATES.get_template("page.html").render(
        id=model_id,
        model=facts,
        diagnostics=diagnostics,
        singular_values=plots.singular_values(model.singular_values, model.rank),
        errors=plots.errors(diagnostics, model.rank),
        spread=plots.spread(prior, spread.std),
        percent_left=np.sort(100 * spread.std[prior > 0] / prior[prior > 0]),
    )
