"""The words and columns of a proxy model."""
