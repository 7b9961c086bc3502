"""The one place where the general code meets the families' fast samplers, which are optional."""

from typing import Any

from nonignorable.inference import evidence, mean, nonresponse, proportion, proxy, regression
from nonignorable.inference.regression import multinomial
from nonignorable.inference.sampler import Shortcuts
from nonignorable.models.base import Model

_OFFERED = (
    proportion.SharesShortcuts(),
    proportion.SelectionShortcuts(),
    nonresponse.AreaShortcuts(),
    mean.MeanShortcuts(),
    regression.RegressionShortcuts(),
    multinomial.MultinomialShortcuts(),
    proxy.ProxyShortcuts(),
)


def shortcuts_for(model: Model[Any]) -> Shortcuts:
    """The shortcuts of the model's family. A model of one's own has none, and gets NUTS."""
    offered = (*_OFFERED, evidence.EvidenceShortcuts(shortcuts_for))
    return next((own for own in offered if isinstance(model, own.serves)), Shortcuts())
