"""A sample with covariates, and the population that it is to be carried over to."""
