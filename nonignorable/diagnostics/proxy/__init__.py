"""What the draws of a proxy model say."""
