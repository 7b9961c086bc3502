"""What stands in for a model of one's own, when a saved fit is opened without its class."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from typing_extensions import override

from nonignorable.data.estimands import MEANS, SHARES, Estimand, names_of, with_overall
from nonignorable.data.record import Record
from nonignorable.design.estimates import Correlation
from nonignorable.inference.posterior import Posterior
from nonignorable.models.base import Model
from nonignorable.models.draws import Draws
from nonignorable.models.sensitivity import Sensitivity
from nonignorable.models.unstated import Unstated
from nonignorable.reporting.cautions import assumption_warnings
from nonignorable.support.errors import UnderivableError
from nonignorable.support.findings import TippingPoint

_LEVEL = 0.95


def description(posterior: Posterior) -> dict[str, Any]:
    """All that the model tells a summary, as JSON values."""
    model = posterior.as_sampled
    quantities = [name for name in model.quantities() if name in posterior.draws]

    def listed(columns: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.asarray(column).tolist() for name, column in columns.items()}

    return {
        "label": model.label,
        "assumption": model.assumption,
        "quantities": quantities,
        "estimands": [vars(estimand) for estimand in model._estimands()],
        "categories": model._categories,
        "unshown": sorted(model._unshown_variables()),
        "sample_sizes": np.asarray(model.sample_sizes()).tolist(),
        "facts": listed(model.facts()),
        "cautions": [
            own for own in assumption_warnings(posterior) if own not in posterior.cautions
        ],
        "notes": listed({name: model.notes(name) for name in quantities}),
        "columns": {name: listed(model.columns(name, _LEVEL)) for name in quantities},
        "closed_form": {name: listed(model.closed_form(name, _LEVEL)) for name in quantities},
    }


def description_from_draws(name: str, data: Record, dims: Mapping[str, Any]) -> dict[str, Any]:
    """A `description` made up from the draws, for a format before 8, which holds none."""
    estimands = [estimand for estimand in (*SHARES, *MEANS) if estimand.name in dims]
    names = names_of(estimands) or [*dims][:1]
    lacking = (
        "An earlier release saved it, so its own warnings, notes and design-based columns are "
        "absent too."
    )
    return {
        "label": name,
        "assumption": "",
        "quantities": [name for name in with_overall(names) if name in dims],
        "estimands": [*map(vars, estimands)] or [{"name": names[0]}],
        "unshown": [name for name, own in dims.items() if len(own) > 1],
        "sample_sizes": data._sample_sizes().tolist(),
        "cautions": [lacking],
    } | {part: {} for part in ("facts", "notes", "columns", "closed_form")}


class UndefinedModel(Unstated[Record]):
    """A model that repeats what its class said when saved, and refuses whatever needs more."""

    def __init__(
        self,
        data: Record,
        priors: dict[str, Any],
        record: dict[str, Any],
        said: dict[str, Any],
        reason: str,
    ) -> None:
        """`record` is the saved fit's JSON, which a new save passes on as it is."""
        super().__init__(data)
        self._priors, self.record, self._reason = priors, record, reason
        self._said = said
        name, assumption = record["model"], self._said["assumption"]
        vars(self).update(family=record["family"], name=name, assumption=assumption)

    @override
    def build(self, *, likelihood: bool = True) -> NoReturn:
        raise UnderivableError(f"The model {self.name!r} {self._reason}")

    @override
    def sample_sizes(self) -> np.ndarray:
        return np.array(self._said["sample_sizes"])

    @override
    def options(self) -> dict[str, Any]:
        return dict(self.record["options"])

    @property
    @override
    def label(self) -> str:
        return str(self._said["label"])

    @override
    def quantities(self) -> list[str]:
        return list(self._said["quantities"])

    @override
    def _estimands(self) -> Sequence[Estimand]:
        return [Estimand(**estimand) for estimand in self._said["estimands"]]

    @property
    @override
    def _categories(self) -> tuple[str, ...]:
        return tuple(self._said.get("categories", ()))

    @override
    def _correlation_of_categories(self, first: int, second: int) -> NoReturn:
        self.build()

    @override
    def _unshown_variables(self) -> set[str]:
        return set(self._said["unshown"])

    @override
    def facts(self) -> dict[str, str]:
        return dict(self._said["facts"])

    @override
    def notes(self, quantity: str) -> list[str] | str:
        notes: list[str] | str = self._said["notes"].get(quantity, "")
        return notes

    @override
    def columns(self, quantity: str, level: float) -> dict[str, Any]:
        return dict(self._said["columns"].get(quantity, {})) if level == _LEVEL else {}

    @override
    def closed_form(self, quantity: str, level: float) -> dict[str, np.ndarray]:
        exact = self._said["closed_form"].get(quantity, {}) if level == _LEVEL else {}
        return {name: np.array(column) for name, column in exact.items()}

    @override
    def cautions(self, draws: Draws) -> list[str]:
        only = (
            f"This fit has only its summary and its draws. Its model, {self.name!r}, {self._reason}"
        )
        return [only, *self._said["cautions"]]

    @override
    def _design_correlation(
        self, quantity: str, draws: Draws, pair: np.ndarray, first: int, second: int
    ) -> Correlation:
        """Only a model of no family is sure to have no design."""
        return Correlation() if self.family == Model.family else self.build()

    @override
    def _populations(self, draws: Draws, rng: np.random.Generator) -> NoReturn:
        self.build()

    @override
    def _sensitivity(self, draws: Draws, stream: Callable[[], np.random.Generator]) -> Sensitivity:
        return _UndefinedSensitivity(self, draws, stream)


class _UndefinedSensitivity(Sensitivity):
    model: UndefinedModel

    @override
    def tipping_point(
        self, threshold: float | None, values: Sequence[float] | None, domain: str, level: float
    ) -> TippingPoint:
        self.model.build()
