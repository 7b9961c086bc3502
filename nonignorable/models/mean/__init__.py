"""Models of a mean: from a whole frame with a Poisson sample, or from a survey."""
