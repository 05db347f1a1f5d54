"""The estimation methods, one per file."""
