"""Formulas, and the population frames that a sample with covariates is carried over to."""
