"""Failures that are not the user's input. The command line prints them and exits with 1."""


class RunError(RuntimeError):
    """The work could not be finished. The message says why and what to do next."""


class DamagedStoreError(RunError):
    """Part of a store is missing or fails its checksum."""
