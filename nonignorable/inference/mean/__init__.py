"""Sampling the models of a mean."""
