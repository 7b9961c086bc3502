"""The one figure, free of any model, that a fit's estimate is compared with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nonignorable.design.estimates import quotient
from nonignorable.models import AreaModel, ProxyModel, RegressionModel
from nonignorable.reporting.results import ESTIMANDS, Results


@dataclass(frozen=True, eq=False)
class Reference:
    """Its arrays go with some rows of the summary, and are NaN where it has nothing to say."""

    heading: str
    name: str
    """How it reads in a sentence."""
    estimate: np.ndarray
    standard_error: np.ndarray
    applies: np.ndarray


def reference(results: Results, rows: pd.DataFrame) -> Reference | None:
    """What an analyst would report without the model's correction, or without its covariates."""
    model = results.posterior.model
    applies = rows["quantity"].isin(ESTIMANDS).to_numpy()
    noun = "mean" if model.family == "mean" else "share"

    def column(name: str) -> np.ndarray:
        return rows[name].to_numpy(float) if name in rows else np.full(len(rows), np.nan)

    estimate, error = column("hajek"), column("hajek_se")
    if isinstance(model, AreaModel):
        heading, name = "respondents", "respondents' share"
        counts = results.among_respondents(pd.Index(rows["domain"]))
        estimate, error = _binomial(*counts.to_numpy(float).T)
    elif isinstance(model, ProxyModel) or "shift" in model.priors:
        heading = "respondents" if getattr(model.data, "has_nonrespondents", True) else "sample"
        name = f"respondents' {noun}" if heading == "respondents" else f"sample's {noun}"
    elif isinstance(model, RegressionModel) or getattr(model, "pool", False):
        heading = "weighted" if getattr(model.data, "weighted", True) else "unweighted"
        name = f"{heading} {noun}"
    else:
        heading, name = "unweighted", f"unweighted {noun}"
        estimate = column("sample_mean")
        error = np.full(len(rows), np.nan)
        if "events" in rows:
            estimate, error = _binomial(column("events"), column("n"))
    if not (applies & np.isfinite(estimate)).any():
        return None
    return Reference(heading, name, np.where(applies, estimate, np.nan), error, applies)


def _binomial(events: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    share = quotient(events, n, np.nan)
    return share, np.sqrt(quotient(share * (1 - share), n, np.nan))
