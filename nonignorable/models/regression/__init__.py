"""Multilevel regressions that are carried over to a population's frame."""
