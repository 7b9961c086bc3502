"""A proxy model has no summary in closed form."""
