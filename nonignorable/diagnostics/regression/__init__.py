"""What the draws of a regression say."""
