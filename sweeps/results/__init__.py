"""Reading a store: datasets, status, the selection of points, and Table I."""
