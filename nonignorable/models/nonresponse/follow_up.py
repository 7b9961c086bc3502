"""A follow-up of each area's nonrespondents, as counts."""

from typing import Any

import numpy as np
from scipy import special

from nonignorable.data.covariates.variables import Variables
from nonignorable.data.nonrespondents import Approached
from nonignorable.design.layout import Layout
from nonignorable.design.plan import Plan
from nonignorable.models import shift
from nonignorable.models.nonresponse.table import AreaFollowUp, Areas
from nonignorable.models.priors import describe, is_common
from nonignorable.readers.labels import Labels
from nonignorable.support.errors import InputError


def as_people(areas: Areas, counts: np.ndarray | None) -> Approached:
    """A row for each person. `counts` has those who were followed up, reached, and successes."""
    followed, reached, successes = (
        np.zeros((3, len(areas.domains)), int) if counts is None else counts
    )
    kinds = [areas.successes, areas.respondents - areas.successes, successes, reached - successes]
    kinds += [followed - reached, areas.nonrespondents - followed]
    kind, area = (own.ravel().repeat(np.ravel(kinds)) for own in np.indices(np.shape(kinds)))
    return Approached(
        outcome=np.isin(kind, (0, 2)),
        answered=kind < 2,
        followed=np.isin(kind, (2, 3, 4)),
        reached=np.isin(kind, (2, 3)),
        weight=np.ones(kind.size),
        domain=Labels(area, areas.domains),
        variables=Variables({}, {}),
        plan=Plan(Layout.of(None, None, kind.size)),
    )


def as_evidence(counts: np.ndarray, prior: Any) -> AreaFollowUp:
    """What the counts say of all the nonrespondents, in Han and Nandram's model.

    If everyone answered, it is the counts themselves. Otherwise those who were reached are moved
    toward the refusers by the shift's mean, and count for as many fewer as its sd demands.
    """
    normal = is_common(shift.DEFAULT if prior is None else prior, "Normal")
    if normal is None:
        raise InputError(
            f"The shift's prior is {describe(prior)}. Beside the nonignorable model, give those "
            "who refuse twice a mean and an sd; or use model 'sensitivity'."
        )
    followed, reached, successes = counts
    refusing, rate = 1 - reached.sum() / followed.sum(), (successes.sum() + 1) / (reached.sum() + 2)
    design_effect = 1 + reached.sum() * (refusing * normal[1]) ** 2 * rate * (1 - rate)
    worth = np.diff(np.rint(np.cumsum(reached) / design_effect), prepend=0)
    theirs = special.expit(special.logit(rate) + normal[0])
    own = successes / np.maximum(reached, 1)
    # Each area's share goes the same part of the way to 0 or to 1, so that their mean is right.
    own = own + refusing * (theirs - rate) * (
        (1 - own) / (1 - rate) if theirs > rate else own / rate
    )
    return AreaFollowUp(
        followed=followed,
        reached=reached,
        successes=successes,
        worth=worth.astype(np.int64),
        worth_of_successes=worth * own,
        shift=normal[0],
        shift_sd=normal[1],
    )
