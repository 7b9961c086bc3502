"""The model of a mean in a survey, which needs no frame."""
