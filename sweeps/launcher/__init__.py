"""From a config to tasks on Dask, and from their outcomes to a finished store."""
