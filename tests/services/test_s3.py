"""Stores on a moto S3 server, on loopback."""

import contextlib
import json
import re
import signal
import socket
import sys

import pytest

from sweeps import InputError
from sweeps.store import lease
from sweeps.store.bucket import Bucket

pytestmark = pytest.mark.services

SECRETS = {
    "AWS_ACCESS_KEY_ID": "dummy-access-key",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
    "AWS_SESSION_TOKEN": "dummy-session-token",
}


@pytest.fixture(scope="module")
def endpoint(require, shared_lab):
    require(packages=["moto", "flask", "flask_cors", "s3fs"])
    server = shared_lab.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", 0)
    return server.until(lambda: re.search(r"Running on (http://127\.0\.0\.1:\d+)", server.stderr))[
        1
    ]


@pytest.fixture
def s3(endpoint, lab, monkeypatch):
    import s3fs

    settings = SECRETS | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": str(lab.root / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(lab.root / "absent"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    lab.environment |= settings
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_ENDPOINT_URL_S3", raising=False)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(endpoint_url=endpoint, use_listings_cache=False)
    files.makedirs("bucket", exist_ok=True)
    yield files
    s3fs.S3FileSystem.clear_instance_cache()


def test_a_sweep_is_killed_resumed_grown_and_read(lab, s3, assert_clean):
    url = "s3://bucket/runs/sweep.zarr"
    lab.write_sweep([2, 4, 6])
    lab.hold(6)
    killed = lab.run("--out", url, "--workers", 1)
    killed.until(lambda: lab.callers(6))
    status = lab.bla("status", url, "--json").finish()
    progress = json.loads(status.stdout)["realisations"]
    assert progress == {"total": 24, "done": 16, "failed": 0, "pending": 8}
    second = lab.run("--out", url).finish(2)
    assert "in use" in second.stderr
    killed.popen.kill()
    killed.finish(-signal.SIGKILL)

    lab.release(6)
    resumed = lab.run("--out", url, "--workers", 1).finish()
    assert "8 computed, 16 reused" in resumed.stdout
    lab.write_sweep()
    grown = lab.run("--out", url, "--workers", 1).finish()
    assert "24 computed, 24 reused" in grown.stdout
    assert_clean(url)
    table = lab.bla("table", url, "--format", "json").finish()
    assert [row["status"] for row in json.loads(table.stdout)] == ["ok"] * 6

    seen = b"".join(s3.cat(s3.find("bucket/runs")).values())
    for process in (killed, status, second, resumed, grown, table):
        seen += (process.stdout + process.stderr).encode()
    assert b"bla-sweeps" in seen
    assert not [secret for secret in SECRETS.values() if secret.encode() in seen]
    assert list(lab.folder.iterdir()) == [lab.folder / "sweep.toml"]


def stall_next_put(monkeypatch, storage, meanwhile):
    """Run `meanwhile` while the storage's next PUT is on its way."""
    try_put = storage._try_put

    def late(*arguments):
        monkeypatch.setattr(storage, "_try_put", try_put)
        meanwhile()
        return try_put(*arguments)

    monkeypatch.setattr(storage, "_try_put", late)


def test_a_delayed_put_does_not_take_a_lease_that_another_has_taken(s3, monkeypatch):
    slow, quick = Bucket("s3://bucket/race"), Bucket("s3://bucket/race")
    with contextlib.ExitStack() as stack:
        won = []
        stall_next_put(
            monkeypatch, slow, lambda: won.append(stack.enter_context(lease.hold(quick)))
        )
        with pytest.raises(InputError, match="in use"), lease.hold(slow):
            pass
        assert lease.is_current(quick, won[0])


@pytest.mark.parametrize("existed", [True, False])
def test_a_delayed_put_does_not_overwrite_a_successors_work(s3, monkeypatch, existed):
    old, new = (Bucket(f"s3://bucket/takeover-{existed}") for _ in range(2))
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 3600)

    def take_over():
        lease._write(new, lease.Holder("successor", "elsewhere", 1, 0.0, 0.0))
        new.put("manifest", b"new")

    with lease.hold(old) as token:
        if existed:
            old.put("manifest", b"first")
        stall_next_put(monkeypatch, old, take_over)
        with pytest.raises(lease.LeaseLostError):
            lease.guard(old, token).put("manifest", b"old")
    assert new.get("manifest") == b"new" and lease.is_current(new, "successor")


def test_a_server_without_conditional_writes_still_gives_a_lease(s3, monkeypatch):
    from botocore.exceptions import ClientError

    storage = Bucket("s3://bucket/plain")
    call = storage._call_s3

    def refuse(method, path, **arguments):
        if method == "put_object":
            raise OSError from ClientError({"Error": {"Code": "NotImplemented"}}, method)
        return call(method, path, **arguments)

    monkeypatch.setattr(storage, "_call_s3", refuse)
    with lease.hold(storage) as token:
        assert lease.is_current(storage, token)


def test_a_denied_delete_is_raised(s3):
    s3.makedirs("kept", exist_ok=True)
    storage = Bucket("s3://kept/store")
    storage.put("done/0", b"1")
    rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
    policy = {"Version": "2012-10-17", "Statement": [rule | {"Resource": "arn:aws:s3:::kept/*"}]}
    s3.call_s3("put_bucket_policy", Bucket="kept", Policy=json.dumps(policy))
    with pytest.raises(OSError, match=r"must be allowed .* delete"):
        storage.delete("done/0")
    s3.call_s3("delete_bucket_policy", Bucket="kept")
    storage.delete("done")
    assert storage.get("done/0") is None


def test_a_prefix_that_holds_something_else_is_left_alone(lab, s3):
    s3.pipe_file("bucket/thesis/chapter.tex", b"mine")
    assert "not a bla-sweeps store" in lab.run("--out", "s3://bucket/thesis").finish(2).stderr
    assert s3.find("bucket/thesis") == ["bucket/thesis/chapter.tex"]


def test_a_missing_bucket_is_named_and_not_made(lab, s3):
    [message] = lab.run("--out", "s3://absent/sweep.zarr").finish(2).stderr.splitlines()
    assert "no bucket 'absent'" in message
    assert not s3.exists("absent")


def test_a_dead_endpoint_is_named_and_a_password_in_it_is_not(lab, s3):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{reserved.getsockname()[1]}"
        runs = [
            lab.run("--out", "s3://bucket/x", AWS_ENDPOINT_URL=f"http://{user}{place}")
            for user in ("", "me:dummy-word@")
        ]
        [plain], [with_password] = (run.finish(1).stderr.splitlines() for run in runs)
    assert place in plain and len(plain) < 250
    assert "AWS_ENDPOINT_URL" in with_password and "dummy-word" not in with_password
