"""The weighted multilevel generalised linear model, on plain arrays."""
