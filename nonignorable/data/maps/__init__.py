"""Which areas border on which, and their shapes."""
