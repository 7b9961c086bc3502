"""Bayesian inference about a finite population from a biased sample."""
