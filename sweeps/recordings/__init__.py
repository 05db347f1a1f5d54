"""Measured records: files in, the same estimates and stores as a sweep's out."""
