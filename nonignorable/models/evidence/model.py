"""Any family's model of the respondents, with a second stage for what is known of the others."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from typing_extensions import override

from nonignorable.data.estimands import Estimand, names_of, with_overall
from nonignorable.data.groups import Columns
from nonignorable.design.estimates import Correlation
from nonignorable.models.base import Model
from nonignorable.models.categories import CATEGORY
from nonignorable.models.draws import Draws
from nonignorable.models.evidence import prediction, priors, statement
from nonignorable.models.evidence.mixture import (
    GAP,
    LATE_RESPONSE,
    OF_THE_REFUSERS,
    RESPONSE,
    SHIFT,
    departure_of,
    error_of,
    of_respondents,
    sd_of,
)
from nonignorable.models.evidence.scales import SCALES
from nonignorable.models.evidence.scoring import RespondentsScorer
from nonignorable.models.evidence.table import Evidence
from nonignorable.models.evidence.tipping import EvidenceSensitivity
from nonignorable.models.evidence.wording import EvidenceWording
from nonignorable.models.lineage import underivable, with_additions
from nonignorable.models.populations import PopulationSource
from nonignorable.models.priors import POSITIVE, Prior
from nonignorable.models.registry import find_model
from nonignorable.models.scoring import Scorer
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.models.wording import Wording
from nonignorable.support import compat

if TYPE_CHECKING:
    from nonignorable.data.covariates.frame import FrameFile
    from nonignorable.data.maps.boundaries import Boundaries
    from nonignorable.support.chart import Chart, Pick


class WithEvidence(Model[Evidence], stock=True):
    """The first stage is a family's own statement, for those who answered at once.

    It gives θ, which is `p_respondents` or `mu_respondents`. On the scale of a shift, in a domain

        late = θ + late_gap             those who would answer a second try
        refusers = late + shift         those who would not
        p = θ + (1 − response) · (late_response · late + (1 − late_response) · refusers − θ)

    With no follow-up nobody is late. With covariates, the nonrespondents start from what those
    lead one to expect of them. The gap, and the shift if it has an sd, vary over the domains.

        follow_up ~ Normal(late_gap, its standard error)
        known ~ Normal(p, its standard error and the finite population's chance)

    With known figures alone, p is θ. The proxy model states the nonrespondents for itself, so
    there the follow-up is one more figure.
    """

    name = "with evidence"

    def __init__(
        self, data: Evidence, priors: Mapping[str, Any] | None = None, **options: Any
    ) -> None:
        own, theirs = split(priors or {})
        self._respondents: Model[Any] = find_model(data.function, data.kind)(
            data.respondents, theirs, **options
        )
        first = self._respondents
        self.data, self._scale = data, SCALES[data.scale]
        self._first_stage = first._as_first_stage()
        self._rate = min(first._estimands(), key=lambda estimand: estimand.is_finite).name
        self._has_shift = data.nonresponse is not None and not self._first_stage.nonrespondents
        self._first_rate = of_respondents(self._rate) if self._has_shift else self._rate
        each = (CATEGORY,) * bool(first._categories)
        dims: dict[str, tuple[str, ...]] = dict.fromkeys((RESPONSE, LATE_RESPONSE), ("domain",))
        dims |= {departure_of(name): ("domain", *each) for name in (SHIFT, GAP)}
        dims |= dict.fromkeys((SHIFT, GAP, error_of(GAP)), each) if each else {}
        dims |= {
            of_respondents(name): along
            for name, along in first.dims.items()
            if name in self._estimand_names()
        }
        vars(self).update(
            family=first.family,
            dims=first.dims | dims,
            supports=first.supports | dict.fromkeys(map(sd_of, (SHIFT, GAP)), POSITIVE),
            keywords=first.keywords,
            assumption=" ".join(EvidenceWording(self).assumed()),
            target_accept=max(first.target_accept, _TARGET_ACCEPT),
            **{name: getattr(first, name) for name in _AS_THE_FIRST_STAGE},
        )
        self._priors = self.default_priors() | first.priors
        self._priors = self.with_priors(**own)._priors

    @property
    def respondents(self) -> Model[Any]:
        """The model of those who answered at once, knowing what else bears on it."""
        found, first = self._additions, self._respondents
        informed = [name for name in found.informed if name not in _OWN_VARIABLES]
        # The intercept is meant to leave the respondents' own weighted estimate.
        informed += [name for name in first.priors if self._is_tied or name == "intercept"]
        on_overall = found.on_overall + (self.name,) * (not self._fits_all_as_one)
        return with_additions(
            first, replace(found, informed=tuple(informed), on_overall=on_overall)
        )

    @property
    def _has_thin_domains(self) -> bool:
        """Whether the overall estimate is over separate domains, of which some are small."""
        stage, has_overall = self._first_stage, f"{self._rate}_all" in self.quantities()
        return has_overall and stage.are_separate and stage.n[stage.shares > 0].min() < _THIN

    @property
    def _fits_all_as_one(self) -> bool:
        """Whether the respondents' overall level is left to the first stage, and is no sum."""
        return self._has_thin_domains and not (
            self._is_tied or self._additions.names or self._extensions
        )

    @property
    def _is_tied(self) -> bool:
        """Whether some figure bears on the first stage, which cannot then be sampled by itself."""
        return self.data.known is not None or not self._has_shift

    @property
    def _knows_overall(self) -> bool:
        """Whether a figure is known for all domains together."""
        return self.data.known is not None and len(self.data.domains) in self.data.known.place

    def _estimand_names(self) -> list[str]:
        return with_overall(names_of(self._respondents._estimands()))

    def _for_first_stage(self, draws: Draws) -> Draws:
        """The draws under the names that the respondents' model has for them."""
        if not self._has_shift:
            return draws
        names = self._estimand_names()
        renamed = {
            name: draws[of_respondents(name)] for name in names if of_respondents(name) in draws
        }
        return {name: own for name, own in draws.items() if name not in names} | renamed

    def _from_first_stage(self, draws: Draws) -> Draws:
        """The reverse of that."""
        names = self._estimand_names() if self._has_shift else ()
        return {of_respondents(name) if name in names else name: own for name, own in draws.items()}

    # The statement

    @override
    def build(self, *, likelihood: bool = True) -> Any:
        built = self.respondents.build(likelihood=likelihood)
        with compat.interpreted(), built:
            self.declare(built, forward=not likelihood)
            for extension in self._extensions:
                extension(built)
        return built

    @override
    def declare(self, model: Any, forward: bool) -> None:
        statement.declare(self, model, forward)

    @override
    def potential(self, model: Any) -> Any:
        return model["likelihood"]

    @override
    def default_priors(self) -> dict[str, Any]:
        return self._respondents.default_priors() | priors.defaults(self)

    @override
    def with_priors(self, **priors: Any) -> Self:
        own, theirs = split(priors)
        model = copy(self)
        model._respondents = (
            self._respondents.with_priors(**theirs) if theirs else self._respondents
        )
        model._priors = model._respondents.priors | split(self._priors)[0]
        if self._has_shift and sd_of(SHIFT) in own and len(self.data.domains) > 1:
            model._priors.setdefault(sd_of(SHIFT), None)  # It exists once it has a prior.
        if not self._has_shift and SHIFT in own and self.data.follow_up is not None:
            own[OF_THE_REFUSERS] = own.pop(SHIFT)
        model._priors = model._replaced(own)
        return model

    @override
    def _checked(self, name: str, prior: Any) -> Any:
        if name.startswith("sd_") and isinstance(prior, Real) and float(prior) >= 0:
            return Prior("Normal", prior, 0)
        if name in (SHIFT, GAP, OF_THE_REFUSERS):
            prior = priors.of_a_shift(prior, self._categories)
        return super()._checked(name, prior)

    @property  # type: ignore[explicit-override]
    def _calibrate(self) -> bool | None:
        return self._respondents._calibrate

    @_calibrate.setter
    def _calibrate(self, value: bool | None) -> None:
        self._respondents = copy(self._respondents)
        self._respondents._calibrate = value

    @override
    def coords(self) -> dict[str, list[Any]]:
        return super().coords() | self._respondents.coords()

    @override
    def inputs(self) -> dict[str, np.ndarray]:
        return self.respondents.inputs()

    @override
    def options(self) -> dict[str, Any]:
        return self._respondents.options()

    @override
    def sample_sizes(self) -> np.ndarray:
        counted = self.data.nonresponse
        return self._respondents.sample_sizes() if counted is None else counted.approached

    @override
    def baseline(self) -> Model[Any] | None:
        """It has none of the evidence."""
        return self._respondents.baseline()

    @override
    def _kept_by(self, other: Model[Any], *names: str) -> Model[Any]:
        return other

    @override
    def _is_built_in(self, name: str, prior: Any) -> bool:
        return name in priors.NAMES or self._respondents._is_built_in(name, prior)

    # What follows from the draws

    @override
    def complete(self, draws: Draws, rng: np.random.Generator) -> Draws:
        return prediction.complete(self, draws, rng)

    @override
    def extra(self, quantity: str, draws: Draws, rng: np.random.Generator) -> np.ndarray | None:
        return prediction.extra(self, quantity, draws, rng)

    @override
    def shifted(self, draws: Draws, shift: Any, rng: np.random.Generator) -> Draws:
        fixed = draws | {SHIFT: np.broadcast_to(shift, draws[SHIFT].shape)}
        return fixed | prediction.second_stage(self, fixed, self._for_first_stage(draws), rng)

    @override
    def _with_design_error(self, draws: Draws, rng: np.random.Generator) -> Draws:
        first = self.respondents._with_design_error(self._for_first_stage(draws), rng)
        return draws | self._from_first_stage(first)

    @override
    def _carried(
        self, draws: Draws, frame: "FrameFile", by: Columns, rng: np.random.Generator
    ) -> tuple[Model[Any], Draws]:
        why = "the evidence is of these domains alone. Fit the data with that frame= and by=."
        raise underivable(self, "another population's estimates", why)

    @override
    def _populations(self, draws: Draws, rng: np.random.Generator) -> PopulationSource:
        why = "a shift, a follow-up and a known figure speak of the mean, and not of the shape."
        raise underivable(self, "indicators", f"{why} Fit the data without them.")

    @override
    def quantities(self) -> list[str]:
        names = self._respondents.quantities()
        return [name for name in names if name != prediction.LATENT]

    @override
    def _estimands(self) -> Sequence[Estimand]:
        return self._respondents._estimands()

    @property
    @override
    def _categories(self) -> tuple[str, ...]:
        return self._respondents._categories

    @override
    def _unshown_variables(self) -> set[str]:
        names = _OWN_VARIABLES | set(map(of_respondents, self._estimand_names()))
        return names | self.respondents._unshown_variables()

    @override
    def _sensitivity(self, draws: Draws, stream: Callable[[], np.random.Generator]) -> Sensitivity:
        return EvidenceSensitivity(self, draws, stream)

    # The design, criteria and words, which are the first stage's

    @property
    @override
    def _calibrated(self) -> bool | None:
        return self._respondents._calibrated

    @property
    @override
    def _pooled(self) -> bool:
        return self._respondents._pooled

    @override
    def _uncalibrated(self) -> Self | None:
        if self.respondents._uncalibrated() is None:
            return None
        plain = copy(self)
        plain._calibrate = False
        return plain

    @override
    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        """Any that the first stage has is left to what its statement gives the draws."""
        model, own = self.respondents, self._for_first_stage(draws)
        pair = own[self._rate][:, [first, second]]
        if self._categories:
            model, pair = model._of_category(0), pair if pair.ndim == 2 else pair[..., 0]
        found = model._design_correlation(self._rate, own, pair, first, second)
        is_slight = abs(found.of_errors * found.reliance - found.stated) < _SLIGHT
        return Correlation(0.0 if is_slight else np.nan)

    @override
    def _correlation_of_categories(self, first: int, second: int) -> np.ndarray:
        found = self._respondents._correlation_of_categories(first, second)
        return np.where(np.isinf(found), np.inf, np.nan)

    @override
    def _scorer(self) -> Scorer:
        return RespondentsScorer(self)

    @override
    def _wording(self) -> Wording:
        return EvidenceWording(self)

    @property
    @override
    def label(self) -> str:
        is_sensitivity = self._has_shift and self._first_stage.response
        return "sensitivity" if is_sensitivity else self._respondents.label

    @override
    def describe(self) -> pd.DataFrame:
        return self._respondents.describe().merge(self.data.counts(), on="domain", how="left")

    @property
    @override
    def _boundaries(self) -> "Boundaries | None":
        return self._respondents._boundaries

    @override
    def _selection_plot(self, draws: Draws, pick: "Pick") -> "Chart | None":
        return self.respondents._selection_plot(self._for_first_stage(draws), pick)


class OwnModelWithEvidence(WithEvidence):
    """The same around a modeler's class, for which no shortcut was proved."""

    name = "own model with evidence"


_AS_THE_FIRST_STAGE = ("nuts_tune", "nuts_thin", "_unkept", "_outcome_level")
_OWN_VARIABLES = {
    derived(name)
    for name in (RESPONSE, LATE_RESPONSE, *priors.NAMES)
    for derived in (str, departure_of, error_of, "{}_raw".format)
}
_THIN, _TARGET_ACCEPT = 50, 0.95
_SLIGHT = 0.05
"""A design correlation that a contrast may leave out without a word."""


def split(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The second stage's priors, and the first's."""
    own = {name: prior for name, prior in given.items() if name in priors.NAMES}
    return own, {name: prior for name, prior in given.items() if name not in own}
