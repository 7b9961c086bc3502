"""What a fit of several categories' shares says about itself."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.models import categories
from nonignorable.models.draws import Draws
from nonignorable.models.proportion.shares.prediction import stands_alone
from nonignorable.models.proportion.wording import SelectionWording, pulled, too_narrow
from nonignorable.models.wording import (
    ADDED_UP,
    CENSUS,
    MUCH_SEEN,
    UNCOUNTED,
    Reference,
    Vocabulary,
    remarks_by_domain,
)
from nonignorable.support.text import design_effects

if TYPE_CHECKING:
    from nonignorable.models.proportion.shares.selection import SharesModel

_MANY_PULLED = 5
_PULLED = "the prior pulls it toward equal shares"


class SharesWording(SelectionWording):
    """Each category has the design-based figures of its dichotomy."""

    model: SharesModel

    def _dichotomies(self) -> list[Any]:
        return [self.model._of_category(own) for own in range(len(self.model._categories))]

    def _pulled(self) -> np.ndarray:
        """Domains by categories: whether the default prior moves a share by much of its sd."""
        model = self.model
        events, others = np.transpose(
            [own.effective_counts() for own in self._dichotomies()], (1, 2, 0)
        )
        if model.priors["p"] != model.default_priors()["p"]:
            return np.zeros(events.shape, dtype=bool)
        prior, data = model._prior_counts(), model.data
        is_estimated = (data.n > 1) & (data.n != data.population)
        is_pulled = pulled(events, others, prior[0], prior[1:].sum())
        return np.asarray(is_pulled & is_estimated[:, None] & data.counts.any(axis=2))

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        each = [own.columns(quantity, level) for own in self._dichotomies()]
        return categories.columns(each, self.model.data.unanswered, quantity)

    @override
    def notes(self, quantity: str) -> list[str] | str:
        model, data = self.model, self.model.data
        if quantity.endswith("_all"):
            unsampled = np.count_nonzero(data.n == 0)
            left_out = f"leaves out {unsampled} domains with no sample" if unsampled else ""
            return left_out or ("" if stands_alone(model) else ADDED_UP)
        if quantity not in ("p", "P"):
            return ""
        n, size, counts = data.n[:, None], data.population[:, None], data.counts.sum(axis=2)
        is_counted = quantity == "P" and model._counts_the_sample
        flags = {
            "no data: the prior": n == 0,
            "this domain's N is unknown": np.isnan(size) & (quantity == "P"),
            "one row: mostly the prior": n == 1,
            "none was sampled": (n > 1) & (counts == 0),
            _PULLED: self._pulled(),
            "one cluster: no design variance": (n > 1) & (data.share.clusters[:, None] == 1),
            CENSUS: (n == size) & is_counted,
            UNCOUNTED: (n >= MUCH_SEEN * size) & (quantity == "P" and not is_counted),
        }
        flat = {note: np.broadcast_to(own, counts.shape).ravel() for note, own in flags.items()}
        return remarks_by_domain(flat, counts.size)

    @override
    def _design_effects(self) -> str:
        n = self.model.data.n
        sizes = np.array([np.sum(own.effective_counts(), axis=0) for own in self._dichotomies()])
        return design_effects(np.tile(n[n > 0], len(sizes)), sizes[:, n > 0].ravel())

    @override
    def cautions(self, draws: Draws) -> list[str]:
        model, dichotomies = self.model, self._dichotomies()
        narrow = [too_narrow(own, {"p": draws["p"][..., at]}) for at, own in enumerate(dichotomies)]
        found = [*self._of_the_prior(), *categories.cautions(narrow, model._categories)[:1]]
        if (count := np.count_nonzero(self._pulled().any(axis=1))) >= _MANY_PULLED:
            found.append(
                f"In {count:,} of {len(model.data.domains):,} domains the sample is so small that "
                "the prior pulls the estimates well toward equal shares. They are biased, and so "
                "is any average of them. Give pool=True (--pool) to pull them toward each other."
            )
        return found

    @override
    def reference(self, rows: pd.DataFrame) -> Reference:
        return Reference.weighted("weighted", "weighted share", rows)

    @override
    def vocabulary(self) -> Vocabulary:
        words = super().vocabulary()
        assumptions = {**words.assumptions, **categories.MISSING_ANSWERS}
        counts = {f"n[{label}]": label for label in self.model._categories}
        return replace(
            words,
            subject=categories.SUBJECT,
            assumptions=assumptions,
            headings={**words.headings, **{name: f"n: {label}" for name, label in counts.items()}},
        )
