"""From the text of a formula to its terms, and from those to the columns of a regression."""
