"""Files and data frames become checked, immutable tables: cells, areas and frames."""
