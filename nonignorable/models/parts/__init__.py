"""Pieces of PyMC that the models are built from. Importing one imports PyMC."""

from nonignorable.support import compat

compat.arviz()
