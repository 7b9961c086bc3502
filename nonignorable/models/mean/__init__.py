"""Models of a mean under Poisson sampling."""
