"""A regression has no summary in closed form."""
