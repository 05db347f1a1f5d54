"""A sweep's config: read, checked and expanded."""
