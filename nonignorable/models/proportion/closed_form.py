"""A shortcut: the ignorable model's rate has a Beta posterior."""

import numpy as np

from nonignorable.models.lineage import proved
from nonignorable.models.priors import is_code, is_common
from nonignorable.models.proportion.ignorable import IgnorableSelection
from nonignorable.models.proportion.nonignorable import SelectionModel
from nonignorable.support.intervals import beta_hpd

PROVED_FOR = (IgnorableSelection,)


def closed_form(model: SelectionModel, quantity: str, level: float) -> dict[str, np.ndarray]:
    """The exact summary of the rate under a Beta prior, if no other prior can bear on it."""
    prior = is_common(model.priors.get("p"), "Beta")
    if not proved(model, PROVED_FOR) or any(map(is_code, model.priors.values())):
        return {}
    if quantity != model.rate or prior is None or min(prior) < 1:
        return {}
    successes, failures = model.effective_counts()
    a, b = successes + prior[0], failures + prior[1]
    lower, upper = beta_hpd(a, b, level)
    sd = np.sqrt(a * b / (a + b + 1)) / (a + b)
    return {"mean": a / (a + b), "sd": sd, "lower": lower, "upper": upper}
