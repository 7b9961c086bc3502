"""The sensitivity assumption: nonrespondents' log-odds are the respondents' plus a shift δ."""

from typing import Any

from nonignorable.models.priors import Prior

DEFAULT = Prior("Normal", 0, 0.5)


def shifted(rate: Any, shift: Any) -> Any:
    """The nonrespondents' rate, from the respondents' and δ, in PyTensor."""
    import pymc as pm

    return pm.math.invlogit(pm.math.logit(rate) + shift)
