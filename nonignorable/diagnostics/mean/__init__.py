"""What the draws say of a mean."""
