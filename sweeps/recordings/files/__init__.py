"""Readers that turn the files of instruments into named arrays, one per format."""
