"""Reading a store: datasets, status, Table I, exports and the report."""
