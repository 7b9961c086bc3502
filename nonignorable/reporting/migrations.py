"""Bring a fit that was saved in an earlier format up to the current one."""

from typing import Any

import numpy as np
from scipy import special

from nonignorable.design.estimates import quotient


def upgrade_record(version: int, record: dict[str, Any]) -> None:
    """Change the JSON that describes a fit, in place."""
    if version < 4:
        record["route"] = ""
    if version >= 3:
        return
    record |= {"calibrate": None, "additions": {}, "left_out": [], "first_scores": None}
    # With no design, only the centred prior was calibrated. The papers' two still are not.
    theta = record["priors"].get("theta", {}).get("prior")
    designed = record["data"]["values"].get("designed", True)
    if not designed and theta not in ("centred", "uniform", "mle"):
        record["calibrate"] = False


def upgrade(version: int, kind: str, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Change a table's `values` in place. `arrays` are the ones that were saved with it."""
    if version < 6 and kind == "Areas":
        values["covariates"] = None
    if version < 5 and kind == "Cells":
        values |= dict.fromkeys(("corrected", "whole", "unseen"))
        values |= {"replicated": False, "papers_predictor": True}
    if version < 5 and kind == "Share":
        values["degrees_of_freedom"] = arrays["freedom"]
    if version < 4 and kind == "Cells":
        values["clusters"] = None
    if version < 2 and kind == "Share":
        values["skewness"] = np.full(arrays["n"].shape, np.nan)
    if version < 2 and kind == "Cells":
        values["weight_factor"] = _format_1_factor(arrays)


def _format_1_factor(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """The factor that the fit was sampled with, which format 1 worked out from other arrays."""
    counts, weight_total = arrays["counts"], arrays["weight_total"]
    total = weight_total.sum(axis=(1, 2), keepdims=True)
    squares = quotient(quotient(weight_total, total, 0.0) ** 2, counts, 0.0)
    residual = (np.arange(2) - arrays["share_estimate"][:, None])[..., None] ** 2
    dealt = quotient(counts, counts.sum(axis=1, keepdims=True), 0.0)
    averaged = quotient(arrays["square_total"][:, None], total**2, 0.0) * dealt * residual
    actual = np.maximum(arrays["share_unit_variance"], averaged.sum(axis=(1, 2)))
    binning = np.where(
        actual > 0,
        quotient((squares * residual).sum(axis=(1, 2)), actual, 1.0),
        squares.sum(axis=(1, 2)) * arrays["share_kish_units"],
    )
    degrees_of_freedom = np.maximum(arrays["share_freedom"], 1)
    limited = np.minimum(degrees_of_freedom, 6 + 2 * arrays["share_dominant"])
    dominance = (special.stdtrit(degrees_of_freedom, 0.975) / special.stdtrit(limited, 0.975)) ** 2
    return np.where(arrays["share_n"] > 0, np.minimum(binning, 1), 1.0) * dominance
