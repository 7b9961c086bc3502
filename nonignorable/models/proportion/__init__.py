"""Models of a proportion under unequal selection."""
