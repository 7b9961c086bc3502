"""What the draws say of a proportion."""
