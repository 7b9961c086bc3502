"""Shortcuts for the proxy pattern-mixture models."""
