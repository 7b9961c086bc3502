"""Regression and poststratification for an outcome with several categories."""
