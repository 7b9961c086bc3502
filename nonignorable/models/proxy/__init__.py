"""Proxy pattern-mixture models: selection on the outcome that no weight records."""
