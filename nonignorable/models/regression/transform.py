"""The Box-Cox transform, for a linear regression of a skewed amount.

    u = log((y + shift) / scale)
    z = log scale + (exp(power · u) − 1) / power      which is log(y + shift) at a power of 0

The regression is of z. The scale is the outcome's geometric mean, so that the coefficients mean
about the same at any power. The formulas take NumPy's arrays, or with `maths` PyTensor's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from typing_extensions import override

from nonignorable.support.errors import InputError
from nonignorable.support.frozen import Frozen, require

LOG, POWER = NAMES = ("log", "power")
POWERS = (0.0, 2.0)
"""Below a power of 0, the outcome would have no mean."""
_ROOM = 0.1
"""Where a shift puts the least outcome, as a part of the way from it to the mean."""
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_ALL_BUT_ONE = 1 - 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Transform(Frozen):
    """Under the logarithm, the methods have no use for their `power`."""

    name: str
    shift: float
    scale: float
    least: float
    """No outcome is predicted below this."""
    pilot_power: float
    """The power at which the priors are scaled, and the calibration is worked out."""

    @classmethod
    def of(cls, name: str, column: str, outcome: np.ndarray, weight: np.ndarray) -> "Transform":
        """A power's outcomes are shifted if any is not positive."""
        lowest, shift = float(outcome.min()), 0.0
        if lowest <= 0 and name == LOG:
            raise InputError(
                f"Column {column!r} has {np.count_nonzero(outcome <= 0):,} values that are not "
                f"positive, down to {lowest:g}, and those have no logarithm. Give "
                "transform='power' (--transform power), which shifts them; or if they are codes "
                "for no answer, name them in missing= (--missing)."
            )
        if lowest <= 0:
            shift = _ROOM * float(np.average(outcome - lowest, weights=weight)) - lowest
        return cls(
            name=name,
            shift=shift,
            scale=float(np.exp(np.average(np.log(outcome + shift), weights=weight))),
            least=-shift if lowest < 0 else 0.0,
            pilot_power=0.0 if name == LOG else 0.5,
        )

    def relative(self, outcome: np.ndarray) -> np.ndarray:
        """u."""
        return np.asarray(np.log((outcome + self.shift) / self.scale))

    def forward(self, outcome: np.ndarray, power: Any, maths: Any = np) -> Any:
        """z."""
        u = self.relative(outcome)
        return np.log(self.scale) + (u if self.name == LOG else maths.expm1(power * u) / power)

    def log_jacobian(self, outcome: np.ndarray, power: Any) -> Any:
        """The logarithm of dz / dy, which makes z's density the outcome's own."""
        of_the_logarithm = -np.log(outcome + self.shift)
        return of_the_logarithm + (0 if self.name == LOG else power * self.relative(outcome))

    def inverse(self, z: Any, power: Any, maths: Any = np) -> Any:
        """The outcome. A z below any that an outcome could have gives the least."""
        u = z - float(np.log(self.scale))
        if self.name != LOG:
            u = maths.log1p(maths.maximum(power * u, -_ALL_BUT_ONE)) / power
        outcome = self.scale * maths.exp(u)
        return maths.maximum(outcome - self.shift, self.least) if self.shift else outcome

    def moments(self, mean: Any, sd: Any, power: Any, maths: Any = np) -> tuple[Any, Any]:
        """The outcome's mean and variance, if z is normal. A power's are by quadrature."""
        if self.name == LOG:
            first = maths.exp(mean + sd**2 / 2)
            return first, first**2 * maths.expm1(sd**2)
        first, second = 0.0, 0.0
        for node, weight in zip(_NODES, _NODE_WEIGHTS / _NODE_WEIGHTS.sum(), strict=True):
            outcome = self.inverse(mean + float(node) * sd, power, maths)
            first, second = first + float(weight) * outcome, second + float(weight) * outcome**2
        return first, maths.maximum(second - first**2, 0)

    def in_words(self) -> str:
        """What the regression is of."""
        outcome = f"the outcome plus {self.shift:.4g}" if self.shift else "the outcome"
        return f"the logarithm of {outcome}" if self.name == LOG else f"a power of {outcome}"

    @override
    def _check(self) -> None:
        require(self.name in NAMES and self.scale > 0, "transform")
