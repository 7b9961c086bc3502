"""The words and columns of a regression."""
