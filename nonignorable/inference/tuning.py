"""How hard each posterior's shape makes NUTS work. A subclass starts from its parent's settings."""

from dataclasses import dataclass

from nonignorable.models import NonignorableNonresponse, PredictiveMean, StasnyNonignorable


@dataclass(frozen=True)
class Tuning:
    """The defaults of `target_accept`, `tune` and `thin`."""

    target_accept: float = 0.9
    nuts_tune: int = 500
    nuts_thin: int = 1


_BY_CLASS: dict[type, Tuning] = {
    NonignorableNonresponse: Tuning(0.97, 1000, 3),
    StasnyNonignorable: Tuning(0.97, 1000, 1),
    PredictiveMean: Tuning(0.95),
}


def tuning(kind: type) -> Tuning:
    """The settings of a class of model."""
    return next(
        (_BY_CLASS[ancestor] for ancestor in kind.__mro__ if ancestor in _BY_CLASS), Tuning()
    )
