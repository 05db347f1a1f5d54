"""Reading and writing the manifest, in either format.

Format 2 keeps it below `work/`, because xarray replaces the root's attributes when a user adds a
variable. The root only repeats a part of it, for other programs.
"""

import json
import zlib
from dataclasses import asdict, fields
from typing import Any

from bla_engine.errors import InputError
from sweeps.config.points import Box
from sweeps.config.schedule import Schedule
from sweeps.errors import DamagedStoreError
from sweeps.store.chunks import METADATA, attributes_in, group_metadata
from sweeps.store.manifest import FORMAT, FORMAT_VERSION, Aggregates, Manifest
from sweeps.store.segment import WORK, Segment
from sweeps.store.storage import Storage

MANIFEST = f"{WORK}/manifest/{METADATA}"

_STAMP = {"format": FORMAT, "format_version": FORMAT_VERSION}
# What file managers and sync tools put in any folder, in lower case.
_LITTER = {".ds_store", "thumbs.db", "desktop.ini", ".directory", ".localized", ".gitkeep"}


def write_manifest(storage: Storage, manifest: Manifest) -> None:
    body = {each.name: getattr(manifest, each.name) for each in fields(manifest)}
    config = body.pop("config")
    for name in ("requests", "rounds"):
        body[name] = [box.to_json() for box in body[name]]
    for name in ("aggregates", "schedule"):
        body[name] = body[name] and asdict(body[name])
    body["segments"] = [{"box": box.to_json(), **asdict(each)} for box, each in manifest.segments]
    body["listed"] = list(manifest.listed.items())  # as pairs, to keep their order
    content = {"config": config, "manifest": body, "checksum": _checksum(config, body)}
    storage.put(MANIFEST, group_metadata(_STAMP | content))
    restore_root(storage, manifest)


def create_store(storage: Storage, manifest: Manifest) -> None:
    """Make an empty place a store. If this is cut short, the place still counts as empty."""
    storage.put(METADATA, group_metadata(_STAMP))
    write_manifest(storage, manifest)


def restore_root(storage: Storage, manifest: Manifest) -> None:
    """Bring the root's attributes in line with the manifest, and keep those that users added."""
    data = storage.get(METADATA)
    found = attributes_in(data)
    own = _STAMP | {"config": manifest.config, "versions": manifest.runs[-1]["versions"]}
    if manifest.channels:
        own |= {"outputs": manifest.outputs, "inputs": manifest.inputs}
    attributes = found | own
    if found.get("format") == FORMAT and found.get("format_version") == 1:
        attributes = {k: v for k, v in attributes.items() if k not in ("manifest", "checksum")}
    # This also drops consolidated metadata, which would go on showing the arrays' old shapes.
    if data != (wanted := group_metadata(attributes)):
        storage.put(METADATA, wanted)


def find_manifest(storage: Storage) -> Manifest | None:
    """Return the store's manifest, or None where a store may be created.

    Raises InputError if the place holds anything else.
    """
    names = [name for name in storage.names() if not _is_litter(name)]
    root = storage.get(METADATA)
    _refuse_newer(storage, attributes := attributes_in(root))
    if (data := storage.get(MANIFEST)) is not None:
        _refuse_newer(storage, attributes := attributes_in(data))
        return _parse(storage, attributes, MANIFEST)
    if root is None and not names and not (storage.folder and storage.folder.is_file()):
        return None
    if attributes == _STAMP:
        return None  # its creation has only begun
    if attributes.get("format") == FORMAT or (not attributes and FORMAT.encode() in (root or b"")):
        is_format_1 = attributes.get("format_version", 1) == 1
        return _parse(storage, attributes, METADATA if is_format_1 else MANIFEST)
    if storage.get(f"{WORK}/contrasts/{METADATA}") is not None:
        raise DamagedStoreError(
            f"{storage.url} has format 1, where the root's attributes say what the store holds, "
            f"and another program has replaced them. Restore its {METADATA} from a copy. "
            "`xarray.open_zarr` still reads the aggregates."
        )
    raise InputError(
        f"{storage.url} holds something that is not a bla-sweeps store, and is left as it is. "
        "Choose another path."
    )


def read_manifest(storage: Storage) -> Manifest:
    manifest = find_manifest(storage)
    if manifest is None:
        raise InputError(f"There is no store at {storage.url}. Check the path, or run `bla run`.")
    return manifest


def _is_litter(name: str) -> bool:
    return name.lower() in _LITTER or name.startswith("._")


def _refuse_newer(storage: Storage, attributes: dict[str, Any]) -> None:
    version = attributes.get("format_version")
    if attributes.get("format") == FORMAT and isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{storage.url} has store format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade to a newer bla-sweeps."
        )


def _checksum(config: Any, body: Any) -> int:
    return zlib.crc32(json.dumps([config, body], sort_keys=True).encode())


def _parse(storage: Storage, attributes: dict[str, Any], key: str) -> Manifest:
    try:
        config, body = attributes["config"], dict(attributes["manifest"])
        if attributes["checksum"] != _checksum(config, body):
            raise ValueError("checksum")
        return _manifest_of(config, _from_format_1(body) if key == METADATA else body)
    except (ValueError, KeyError, TypeError, zlib.error):
        raise DamagedStoreError(
            f"{storage.url} is damaged: its {key}, which says what it holds, is missing or fails "
            "its check. Restore that file from a copy, or run into a new path."
        ) from None


def _from_format_1(body: dict[str, Any]) -> dict[str, Any]:
    body["segments"] = body.pop("slabs")
    if aggregates := body["aggregates"]:
        aggregates.update(statistics_size=aggregates.pop("contrast_size"), format_version=1)
    body["continuous"] = True if body["source"] == "measurement" else None
    return body | {"rounds": [], "schedule": None, "listed": []}


def _manifest_of(config: dict[str, Any], body: dict[str, Any]) -> Manifest:
    for name in ("requests", "rounds"):
        body[name] = [Box.from_json(box) for box in body[name]]
    body["segments"] = [
        (Box.from_json(each.pop("box")), Segment.from_json(each)) for each in body["segments"]
    ]
    body["aggregates"] = body["aggregates"] and Aggregates(**body["aggregates"])
    body["schedule"] = body["schedule"] and Schedule(**body["schedule"])
    body["listed"] = {name: tuple(column) for name, column in body["listed"]}
    manifest = Manifest(config=config, **body)
    # These become paths, and a store may come from anyone.
    if not all(str(name).isidentifier() for name in manifest.varying):
        raise ValueError("parameter name")
    if not all(str(segment.name).isalnum() for _, segment in manifest.segments):
        raise ValueError("segment name")
    return manifest
