"""What is assumed. Each family has a folder, and each model can build its `pm.Model`."""

from nonignorable.data.record import Record
from nonignorable.models.base import Model
from nonignorable.models.mean.base import MeanModel
from nonignorable.models.mean.pfeffermann import PfeffermannMean
from nonignorable.models.mean.predictive import PredictiveMean
from nonignorable.models.mean.spline import SplineMean
from nonignorable.models.nonresponse.base import AreaModel
from nonignorable.models.nonresponse.ignorable import IgnorableNonresponse, SensitivityNonresponse
from nonignorable.models.nonresponse.nonignorable import NonignorableNonresponse
from nonignorable.models.nonresponse.stasny import StasnyIgnorable, StasnyNonignorable
from nonignorable.models.proportion.selection import (
    IgnorableSelection,
    NonignorableSelection,
    SelectionModel,
)
from nonignorable.models.proportion.shares.selection import IgnorableShares, NonignorableShares
from nonignorable.models.proxy.base import ProxyModel
from nonignorable.models.proxy.mean import ProxyMean
from nonignorable.models.proxy.proportion import ProxyProportion
from nonignorable.models.regression.base import RegressionModel
from nonignorable.models.regression.linear import IgnorableLinear, NonignorableLinear
from nonignorable.models.regression.logistic import IgnorableLogistic, NonignorableLogistic

__all__ = [
    "AreaModel",
    "IgnorableLinear",
    "IgnorableLogistic",
    "IgnorableNonresponse",
    "IgnorableSelection",
    "IgnorableShares",
    "MeanModel",
    "Model",
    "NonignorableLinear",
    "NonignorableLogistic",
    "NonignorableNonresponse",
    "NonignorableSelection",
    "NonignorableShares",
    "PfeffermannMean",
    "PredictiveMean",
    "ProxyMean",
    "ProxyModel",
    "ProxyProportion",
    "Record",
    "RegressionModel",
    "SelectionModel",
    "SensitivityNonresponse",
    "SplineMean",
    "StasnyIgnorable",
    "StasnyNonignorable",
]
