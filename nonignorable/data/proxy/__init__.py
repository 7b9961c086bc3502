"""From files to the checked input of a proxy model."""
