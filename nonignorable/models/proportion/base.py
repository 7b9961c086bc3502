"""What a model of a proportion is given: its priors, and its counts as calibration leaves them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nonignorable.data.record import NOTHING_TO_POOL, reserve_overall
from nonignorable.models import shift
from nonignorable.models.base import Model, checked_calibrate
from nonignorable.models.lineage import overrides, restated
from nonignorable.models.priors import POSITIVE, UNIT, Prior
from nonignorable.models.proportion import bins
from nonignorable.models.proportion.table import Cells
from nonignorable.support.errors import InputError

_BY_DOMAIN = ("p", "q", "P", "P0", "P1", "P2", "P3", "tau", "p_respondents", "response")
_BY_CELL = ("domain", "outcome", "bin")


@dataclass(frozen=True)
class Part:
    """What one domain, modelled alone, keeps of the whole table."""

    scale: np.ndarray
    padded: bool


class BinnedSample(Model[Cells], stock=True):
    """The options, priors and data of every selection model. `SelectionModel` states the model."""

    family = "proportion"
    dims: ClassVar = {"theta": _BY_CELL} | dict.fromkeys(_BY_DOMAIN, ("domain",))
    supports: ClassVar = {"p": UNIT, "mu_p": UNIT, "tau": POSITIVE, "tau_p": POSITIVE}
    keywords: ClassVar = {"theta": bins.PRIORS}
    predictors: ClassVar[tuple[str, ...]] = ("P1", "P2", "P3")
    """The papers' predictors on offer. If a subclass lists its own, the first is `P`."""
    separable: ClassVar[bool] = False
    """Whether domains share no parameter and read data from `inputs` alone. Not inherited."""

    _folder = "proportion"
    _input_dims: ClassVar = {"counts": _BY_CELL}
    _unkept = ("chances", "p_nonrespondents", "theta_shared", "theta_padded")
    _calibrate: bool | None = None
    _part: Part | None = None

    def __init__(
        self,
        data: Cells,
        priors: Mapping[str, Any] | None = None,
        *,
        pool: bool = False,
        calibrate: bool | None = None,
    ) -> None:
        self._calibrate = checked_calibrate(calibrate)
        if pool and len(data.domains) < 2:
            raise InputError(NOTHING_TO_POOL)
        if pool:
            reserve_overall(data.domains, "The domain")
        self.pool = bool(pool)
        super().__init__(data, priors)

    def options(self) -> dict[str, Any]:
        return {"pool": self.pool}

    def default_priors(self) -> dict[str, Any]:
        priors: dict[str, Any] = {"p": Prior("Uniform")}
        if self.pool:
            priors = {"mu_p": Prior("Uniform"), "tau_p": Prior("Shrinkage")}
        priors["theta"] = "centred"
        return priors if self.data.response is None else priors | {"shift": shift.DEFAULT}

    def _replaced(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        # τ exists only under the MLE prior.
        theta = priors.get("theta", self._priors.get("theta"))
        model = copy(self)
        model._priors = {name: prior for name, prior in self._priors.items() if name != "tau"}
        if isinstance(theta, str) and theta == "mle":
            model._priors["tau"] = self._priors.get("tau", Prior("Shrinkage"))
        return Model._replaced(model, priors)

    @property
    def theta_prior(self) -> str | None:
        """The built-in prior on θ, if one is in force."""
        prior = self._priors.get("theta")
        return prior if isinstance(prior, str) else None

    @property
    def rate(self) -> str:
        """The name of the rate that the likelihood speaks of."""
        return "p" if self.data.response is None else "p_respondents"

    @property
    def _calibrated(self) -> bool:
        """As asked; or by default always, but for the papers' own priors without a design."""
        if self._calibrate is not None:
            return self._calibrate
        return self.data.designed or self.theta_prior not in bins.PAPERS

    @property
    def _follows_design(self) -> bool:
        """Whether strata, clusters or replicates were given, and are to be allowed for."""
        return self.data.designed and self._calibrated

    @property
    def _has_overall(self) -> bool:
        """Whether a fit has the domain "all" beside its other domains."""
        return self.pool or self.data.whole is not None

    @property
    def _counts_the_sample(self) -> bool:
        """Whether P can take the recorded outcomes as true, and the number of the rest as known."""
        return self.data.unseen is not None and not (
            restated(self) or overrides(self, "predictors")
        )

    @property
    def _padded(self) -> bool:
        """Whether some domain has fewer bins than another."""
        return not self.data.active.all() if self._part is None else self._part.padded

    def scale(self) -> np.ndarray:
        """What each observation is worth, so that the posterior has the design's variance."""
        if self._part is not None:
            return self._part.scale
        if not self._calibrated:
            return np.ones(len(self.data.domains))
        weights = self._weight_factor()
        return weights * self.data.share.design_factor() if self.data.designed else weights

    def _weight_factor(self) -> np.ndarray:
        return self.data.weight_factor

    def counts(self) -> np.ndarray:
        """The counts that enter the likelihood."""
        return self.data.counts * self.scale()[:, None, None]

    def probability(self) -> np.ndarray:
        """π* for each row of θ. Only ratios matter, so the largest is 1."""
        return self.data.probability / self.data.probability.max(axis=(1, 2), keepdims=True)

    def bins(self) -> bins.Bins:
        """The counts and π* of each row of θ."""
        return bins.Bins(self.counts(), self.probability(), self.data.active[:, None, :])

    def effective_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Successes and failures of a simple random sample that says about as much of the rate."""
        mass = self.counts() / self.probability()
        totals = mass.sum(axis=2)
        squares = (mass / self.probability()).sum(axis=(1, 2))
        counts = totals * (totals.sum(axis=1) / np.where(squares > 0, squares, 1))[:, None]
        return counts[:, 1], counts[:, 0]

    def _response_shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The response rate's Beta posterior, from its effective sample and a uniform prior."""
        response = self.data.response
        assert response is not None
        spread = response.estimate * (1 - response.estimate)
        size = response.kish_units.copy()
        np.divide(spread, response.unit_variance, out=size, where=response.unit_variance > 0)
        size = np.minimum(size, response.n)
        if self._follows_design:
            size *= response.design_factor()
        answered = np.nan_to_num(response.estimate) * size
        return answered + 1, size - answered + 1

    def sample_sizes(self) -> np.ndarray:
        return self.data.n if self.data.response is None else self.data.response.n

    def coords(self) -> dict[str, list[Any]]:
        numbers = list(range(1, self.data.counts.shape[2] + 1))
        return super().coords() | {"outcome": [0, 1], "bin": numbers}

    def inputs(self) -> dict[str, np.ndarray]:
        inputs = {
            "counts": self.counts(),
            "bin_probability": np.broadcast_to(self.probability(), self.data.counts.shape).copy(),
            "bin_active": self.data.active.astype(float),
        }
        if not self.theta_prior:
            return inputs | {"bin_edges": np.array(self.data.edges)}
        if self.reusable():
            return inputs | self.bins().inputs(self.theta_prior)
        return inputs
