"""The check that a worker must pass before it gets a task."""

import pkgutil
import sys
from typing import Any

from distributed import Client

from sweeps.cluster.worker import find_fault
from sweeps.version import __version__


async def fault_of(client: Client, name: str, url: str, token: str) -> str:
    """Say why a worker cannot do this run's work, or nothing. Runs in the client's thread."""

    async def ask(*call: Any) -> Any:
        return (await client.run(*call, workers=[name]))[name]

    try:
        # From the standard library, so that it also runs where the package is missing.
        python = _minor_version(await ask(pkgutil.resolve_name, "sys:hexversion"))
        # Another Python crashes on a function that cloudpickle sends as bytecode.
        if python != (ours := _minor_version(sys.hexversion)):
            return f"it has Python {python} and the launcher has {ours}"
        version = await ask(pkgutil.resolve_name, "sweeps.version:__version__")
        if version != __version__:
            return f"it has bla-sweeps {version} and the launcher has {__version__}"
        return str(await ask(find_fault, url, token))
    except ImportError as error:
        missing = (error.name or "sweeps").partition(".")[0]
        return f"{'bla-sweeps' if missing == 'sweeps' else missing} is not installed there"


def _minor_version(hexversion: int) -> str:
    return f"{hexversion >> 24}.{hexversion >> 16 & 0xFF}"
