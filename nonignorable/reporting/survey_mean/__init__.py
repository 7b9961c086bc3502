"""The words and columns of a mean in a survey."""
