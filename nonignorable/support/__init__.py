"""Shared ground that knows no statistics of ours: errors, limits, files, parallel work and text."""
