"""The words and table columns of a mean."""
