"""Pieces of arithmetic and of PyMC graphs that the model files share."""
