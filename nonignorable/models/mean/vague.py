"""The built-in priors of the models of a mean, which do not depend on the outcome's units."""

from typing import Any

from nonignorable.models.base import Data, Model
from nonignorable.support.errors import InputError

DIFFUSE = 0.001
"""The paper's diffuse prior is Gamma(0.001, 0.001) on a precision."""


class VaguePriors(Model[Data], stock=True):
    """A model whose parameters have vague priors, unless a user gives others."""

    def located(self, name: str, centre: Any, unit: Any, forward: bool) -> Any:
        """Declare a real parameter, whose built-in prior is flat."""
        import pymc as pm

        from nonignorable.models.parts import distributions

        if not self._is_vague(name, forward):
            return self.variable(name)
        if hasattr(centre, "owner") or hasattr(unit, "owner"):
            return pm.Deterministic(name, centre + unit * pm.Flat(f"{name}_raw"))
        return distributions.flat(name, centre, unit, self.dims.get(name))

    def spread(self, name: str, unit: Any, forward: bool) -> Any:
        """Declare an sd, whose built-in prior is flat in its logarithm, or diffuse."""
        from nonignorable.models.parts import distributions

        if not self._is_vague(name, forward):
            return self.variable(name)
        if self._priors[name] == "diffuse":
            return distributions.diffuse(name, float(unit), DIFFUSE)
        return distributions.reference(name, unit, self.dims.get(name))

    def _is_vague(self, name: str, forward: bool) -> bool:
        """Whether the built-in prior is in force, which cannot be simulated from."""
        prior = self._priors[name]
        if forward and isinstance(prior, str):
            raise InputError(
                f"The {prior} prior on {name} is too vague to simulate from. "
                "Replace it with a proper one, using with_priors."
            )
        return isinstance(prior, str)
