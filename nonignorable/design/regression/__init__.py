"""A weighted regression's linear algebra, and its calibration to the design."""
