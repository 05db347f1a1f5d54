"""Failures that are not the user's input. The command line prints them and exits with 1."""


class RunError(RuntimeError):
    """The work could not be finished. The message says why and what to do next.

    Examples
    --------
    >>> import sweeps
    >>> def broken(r, parameters, rng):
    ...     raise ValueError("no licence")
    >>> config = {"system": {"simulator": broken}, "sweep": {}, "cluster": {"workers": 1}}
    >>> try:
    ...     sweeps.run(config, out="broken.zarr")
    ... except sweeps.RunError as error:
    ...     print("no licence" in str(error))
    True
    """


class DamagedStoreError(RunError):
    """Part of a store is missing or fails its checksum."""
