"""Shortcuts for a mean in a survey."""
