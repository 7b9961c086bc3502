"""Shortcuts for a regression, and its predictions over the frame."""
