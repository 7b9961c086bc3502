"""From the keywords of the fitting functions to a model, its priors and its data."""
