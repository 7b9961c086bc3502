"""Sampling the models of a proportion."""
