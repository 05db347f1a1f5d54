"""The workflow: config, plan, tasks on Dask, store, results."""
