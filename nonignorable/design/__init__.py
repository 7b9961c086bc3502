"""Weights, strata and clusters: design-based estimates, and calibration to them."""
