"""Populations, sampling designs and repeated-sampling studies."""

from nonignorable.studies.designs import (
    poisson,
    pps_with_replacement,
    stratified,
    subsample,
    systematic_pps,
    two_stage,
)
from nonignorable.studies.populations import (
    binary_population,
    normal_population,
    skewed_population,
)
from nonignorable.studies.runner import repeat

__all__ = [
    "binary_population",
    "normal_population",
    "poisson",
    "pps_with_replacement",
    "repeat",
    "skewed_population",
    "stratified",
    "subsample",
    "systematic_pps",
    "two_stage",
]
