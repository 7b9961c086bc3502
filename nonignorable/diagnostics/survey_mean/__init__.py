"""What the draws of a mean in a survey say."""
