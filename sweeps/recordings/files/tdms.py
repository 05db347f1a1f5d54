"""National Instruments' TDMS files."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bla_engine.errors import BlaWarning
from sweeps.recordings.files.limits import optional_library
from sweeps.recordings.files.roles import named_roles
from sweeps.recordings.files.tree import Annotated, flatten
from sweeps.recordings.files.variable import Variable

_UNIX_EPOCH = np.datetime64("1970-01-01")


def read_tdms(path: Path) -> list[Variable]:
    """Return each channel, scaled to its unit, as `group.channel`."""
    nptdms = optional_library("nptdms", path)
    optional_library("nptdms.log", path).log_manager.set_level(logging.ERROR)
    with path.open("rb") as stream:
        file = nptdms.TdmsFile.read(stream)
    if file.file_status.incomplete_final_segment:
        message = f"{path.name} is cut short: its last segment is incomplete"
        warnings.warn(message, BlaWarning, stacklevel=2)
    content = _sampling(file.properties)
    for group in file.groups():
        timed = any("time" in named_roles(channel.name)[0] for channel in group.channels())
        channels = {channel.name: _channel(channel, timed) for channel in group.channels()}
        content[group.name] = _sampling(group.properties) | channels
    return flatten(content, path)


def _sampling(properties: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in properties.items() if named_roles(name)[0]}


def _channel(channel: Any, has_time_channel: bool) -> Annotated:
    properties = dict(channel.properties)
    if has_time_channel and properties.get("wf_increment") == 1:  # LabVIEW's default
        del properties["wf_increment"]
    start = properties.get("wf_start_time")
    if isinstance(start, np.datetime64) and start > _UNIX_EPOCH:  # LabVIEW's zero is in 1904
        seconds = (start - _UNIX_EPOCH) / np.timedelta64(1, "s")
        properties["wf_start_offset"] = seconds + properties.get("wf_start_offset", 0.0)
    return Annotated(np.asarray(channel[:]), properties)
