"""Running a sweep: tasks on Dask, and their outcomes gathered into a store."""
