"""A shift, a follow-up and known figures, as a second stage of any family's statement."""
