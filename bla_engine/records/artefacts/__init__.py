"""Faults of the bench that would pass for a property of the device, one kind per file."""
