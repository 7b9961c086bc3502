"""The selection model for an outcome with several categories."""
