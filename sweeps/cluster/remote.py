"""Joining a scheduler that someone else runs."""

import contextlib
import json
import socket
import ssl
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import dask
from distributed import Client, Security
from distributed.versions import VersionMismatchWarning

from bla_engine.errors import InputError
from sweeps.cluster.profile import Profile, full_address
from sweeps.cluster.settings import CLIENT_CONFIG, quiet_dask
from sweeps.cluster.tls import security_of
from sweeps.errors import RunError
from sweeps.text import shorten

_CONNECT_SECONDS = 8
_CLOSE_SECONDS = 2


@contextlib.contextmanager
def remote_cluster(profile: Profile) -> Iterator[Client]:
    patience = min(profile.wait, _CONNECT_SECONDS)
    # Without [cluster.tls], Dask's own configuration may name the certificates.
    security = security_of(profile.tls) if profile.tls else Security()
    given = profile.scheduler or _read_address(Path(profile.scheduler_file or ""), patience)
    address = full_address(given, tls=security.require_encryption)
    if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
        raise InputError(
            f"{address} needs certificates. Give ca_file, cert and key in [cluster.tls]."
        )
    with quiet_dask():
        try:
            with warnings.catch_warnings(), dask.config.set(CLIENT_CONFIG):
                # A page of tables, mostly about packages that tasks do not use.
                warnings.simplefilter("ignore", VersionMismatchWarning)
                client = Client(address, security=security, timeout=patience, set_as_default=False)
        except Exception as error:  # whatever listens there may answer anything
            raise RunError(_explain(address, error, patience)) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):  # the scheduler may be gone
                client.close(timeout=_CLOSE_SECONDS)


def _read_address(path: Path, patience: float) -> str:
    # A script that has just started the scheduler gets here before the file is written.
    deadline = time.monotonic() + patience
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except OSError as error:
            fault = f"cannot be read ({error.strerror})"
        except (ValueError, KeyError, TypeError):
            fault = "holds no address"
        if time.monotonic() > deadline:
            raise RunError(
                f"The scheduler file {path} {fault}. "
                "Check that `dask scheduler --scheduler-file` is running with this path."
            )
        time.sleep(0.1)


def _explain(address: str, error: BaseException, patience: float) -> str:
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    text = " ".join(map(repr, causes))
    if "CERTIFICATE_VERIFY_FAILED" in text or any(
        isinstance(c, ssl.SSLCertVerificationError) for c in causes
    ):
        reason = "its certificate has expired or is not signed by cluster.tls.ca_file"
    elif isinstance(error, OSError):
        reason = _try_port(address, patience)
    else:
        reason = f"{shorten(' '.join(str(error).split()))}. Check that it runs this version of Dask"
    return f"Cannot reach the scheduler at {address}: {reason}."


def _try_port(address: str, patience: float) -> str:
    """Say why the scheduler cannot be reached, from one plain connection.

    Dask's error does not tell. It is that of the last of many attempts, which is often given no
    time at all and so ends as a time-out, whatever the earlier ones met.
    """
    place = urlsplit(address)
    try:
        socket.create_connection((place.hostname, place.port or 0), max(patience, 3)).close()
    except ConnectionRefusedError:
        return "nothing listens there. Check the address, and that the scheduler is running"
    except (socket.gaierror, UnicodeError):
        return "the host's name is not known. Check the address"
    except OSError as error:
        return f"{error.strerror or 'it gives no answer'}. Check the address and any firewall"
    return (
        "the port is open, but no scheduler answers. Check the port (Dask's, not the dashboard's), "
        "and that both ends use TLS, with the same authority, or neither does"
    )
