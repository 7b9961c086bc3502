"""The moments that set the seen units against the unseen, with their design-based errors."""
