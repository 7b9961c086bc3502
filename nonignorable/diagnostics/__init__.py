"""What the draws say: intervals, convergence, criteria, checks and contrasts."""
