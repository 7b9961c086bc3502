"""What is assumed. Each model has one file, and can build its `pm.Model`."""

from nonignorable.models.areas import AreaModel
from nonignorable.models.areas_ignorable import IgnorableNonresponse
from nonignorable.models.areas_nonignorable import NonignorableNonresponse
from nonignorable.models.areas_sensitivity import SensitivityNonresponse
from nonignorable.models.areas_stasny import StasnyIgnorable, StasnyNonignorable
from nonignorable.models.base import Model
from nonignorable.models.mean import MeanModel
from nonignorable.models.mean_pfeffermann import PfeffermannMean
from nonignorable.models.mean_predictive import PredictiveMean
from nonignorable.models.mean_spline import SplineMean
from nonignorable.models.selection import SelectionModel
from nonignorable.models.selection_ignorable import IgnorableSelection
from nonignorable.models.selection_nonignorable import NonignorableSelection

__all__ = [
    "AreaModel",
    "IgnorableNonresponse",
    "IgnorableSelection",
    "MeanModel",
    "Model",
    "NonignorableNonresponse",
    "NonignorableSelection",
    "PfeffermannMean",
    "PredictiveMean",
    "SelectionModel",
    "SensitivityNonresponse",
    "SplineMean",
    "StasnyIgnorable",
    "StasnyNonignorable",
]
