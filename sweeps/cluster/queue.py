"""A cluster on a batch queue: a scheduler in the launcher, and jobs that join it over TLS."""

import contextlib
import os
import tempfile
from collections.abc import Iterator

import psutil
from distributed import Client

from bla_engine.errors import InputError, suggestion
from sweeps.cluster.batch import BatchSystem
from sweeps.cluster.jobs import Jobs
from sweeps.cluster.pool import POOLS
from sweeps.cluster.profile import Profile
from sweeps.cluster.scheduler import Roster, own_scheduler
from sweeps.cluster.script import JobScripts
from sweeps.cluster.settings import quiet_dask
from sweeps.cluster.tls import one_run_certificate, security_of

# Long enough for a task that holds the GIL. A node that vanishes is noticed sooner, by TCP.
_SILENCE = "30 minutes"


@contextlib.contextmanager
def queue_cluster(profile: Profile) -> Iterator[Client]:
    scripts = JobScripts(profile)
    system = BatchSystem(profile, scripts.name)
    system.check_commands()
    listen = scripts.site.scheduler_options(profile.interface)
    if (interface := listen.get("interface")) and interface not in (known := psutil.net_if_addrs()):
        hint = suggestion(interface, known) or f" This machine has {', '.join(known)}."
        raise InputError(f"cluster.interface: there is no '{interface}'.{hint}")
    os.makedirs(profile.log_directory, exist_ok=True)
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        # Beside the logs, because the nodes must be able to read the key.
        private = stack.enter_context(
            tempfile.TemporaryDirectory(
                prefix=".run-",
                dir=os.path.abspath(profile.log_directory),
                ignore_cleanup_errors=True,
            )
        )
        tls = profile.tls or one_run_certificate(private)
        roster = Roster()
        client = stack.enter_context(
            own_scheduler(roster, private, _SILENCE, security_of(tls), protocol="tls", **listen)
        )
        address = listen.get("contact_address") or client.scheduler.address
        jobs = Jobs(profile, system, roster, lambda name: scripts.write(address, name, tls))
        POOLS[client] = stack.enter_context(jobs)
        jobs.wait_for_first()
        yield client
