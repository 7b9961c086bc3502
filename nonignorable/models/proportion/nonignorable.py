"""The nonignorable selection model of Nandram, Bhatta, Bhadra and Shen (2013)."""

from nonignorable.models.proportion.base import SelectionModel
from nonignorable.models.proportion.ignorable import IgnorableSelection


class NonignorableSelection(SelectionModel):
    """Each outcome has its own distribution θ of selection probabilities."""

    name = "nonignorable"
    assumption = "Selection may depend on the outcome, but only in ways that the weights record."
    separable = True

    def baseline(self) -> IgnorableSelection:
        kept = {name: prior for name, prior in self._priors.items() if name != "theta"}
        theta = {"theta": self.theta_prior or "centred"}
        return IgnorableSelection(self.data, theta | kept, pool=self.pool)
