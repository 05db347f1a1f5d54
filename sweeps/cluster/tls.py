"""Certificates, which keep others from running code through Dask's ports."""

import os
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

from distributed import Security

from bla_engine.errors import InputError
from sweeps.cluster.profile import Tls

# A node's clock may be behind the launcher's, by hours if it has the wrong time zone.
_BACKDATED = timedelta(days=2)
_VALID = timedelta(days=365)


def security_of(tls: Tls) -> Security:
    """Return the settings for every role, or raise InputError if the files will not do."""
    paths = {key: os.path.abspath(path) for key, path in tls if path is not None}
    for key, path in paths.items():
        if not (os.path.isfile(path) and os.access(path, os.R_OK)):
            raise InputError(f"cluster.tls.{key}: cannot read {path}. Check the path.")
    try:
        context = ssl.create_default_context(cafile=paths["ca_file"])
        context.load_cert_chain(paths["cert"], paths.get("key"), password=lambda: "")
    except ssl.SSLError:
        raise InputError(
            "Cannot use the files in [cluster.tls]. They must be in PEM format, and the key must "
            "belong to the certificate and have no passphrase."
        ) from None
    files = {
        f"tls_{role}_{key}": paths.get(key)
        for role in ("client", "scheduler", "worker")
        for key in ("cert", "key")
    }
    return Security(require_encryption=True, tls_ca_file=paths["ca_file"], **files)


def one_run_certificate(folder: str) -> Tls:
    """Write a new self-signed certificate and its key into a private folder."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    secret, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=bla-run")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=secret.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _BACKDATED,
        not_valid_after=now + _VALID,
    ).sign(secret, hashes.SHA256())
    pem = serialization.Encoding.PEM
    cert, key = Path(folder, "cert.pem"), Path(folder, "key.pem")
    cert.write_bytes(certificate.public_bytes(pem))
    key.touch(mode=0o600)
    key.write_bytes(
        secret.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return Tls(ca_file=str(cert), cert=str(cert), key=str(key))
