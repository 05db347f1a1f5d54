"""From a profile to a Dask client."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from sweeps.cluster.profile import Profile

if TYPE_CHECKING:
    from distributed import Client


def connect(profile: Profile) -> AbstractContextManager["Client"]:
    """Start or join the cluster. On leaving, whatever was started is stopped."""
    if profile.kind == "local":
        from sweeps.cluster.local import local_cluster

        return local_cluster(profile)
    if profile.kind == "scheduler":
        from sweeps.cluster.remote import remote_cluster

        return remote_cluster(profile)
    from sweeps.cluster.queue import queue_cluster

    return queue_cluster(profile)
