"""Binary files that say more about their signals than the numbers."""

import datetime
import struct
import sys
from pathlib import Path

import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import pyuff
from scipy.io import savemat

from bla_engine.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

U, Y = np.random.default_rng(0).normal(size=(2, 60))
T = np.arange(60) / 500


def check(found, unit="", values=Y, fs=500):
    np.testing.assert_allclose(found.values, values, rtol=1e-5)
    assert (found.unit, found.fs) == (unit, fs)


def structures(*items):
    return np.array([tuple(item.values()) for item in items], [(key, object) for key in items[0]])


def test_a_capture_gives_each_signal_its_own_raster(signal):
    axes = structures({"Data": T[::2], "Unit": "s"}, {"Data": T * 1e3, "Unit": "ms"})
    signals = structures(
        {"Name": "In1", "Path": "Model/slow", "XIndex": 1, "Data": U[::2], "Unit": "V"},
        {"Name": "In1", "Path": "Model/y", "XIndex": 2, "Data": Y, "Unit": "mm"},
    )
    savemat("a.mat", {"rec": {"X": axes, "Y": signals, "Description": {"Length": 1}}})
    for name in ("y", "rec.Y.Data[1]", "rec.Y[1].Data"):
        check(signal("a.mat", name), "mm")
    check(signal("a.mat", "slow"), "V", U[::2], 250)


def test_structures_with_time_and_cells(signal):
    logged = structures({"values": U, "label": "u"}, {"values": Y, "label": "speed"})
    content = {
        "scope": {"time": T, "signals": logged},
        "other": {"time": 2 * T, "y": Y},
        "Channel_1": {"Data": Y, "XInc": 2e-3, "XOrg": -1.0, "YUnits": "Volt"},
        "runs": structures({"t": T, "z": U}, {"t": T, "z": Y}),
        "cell": {"c": np.array([U, Y, None], object)[:2], "fs": "0.5 kHz"},
        "index": [1, 2, 3, 4, 7],
    }
    savemat("a.mat", content, do_compression=True)
    check(signal("a.mat", "speed"))
    check(signal("a.mat", "other.y"), fs=250)
    check(signal("a.mat", "Channel_1"), "Volt")
    for name in ("runs.z", "cell.c"):
        check(signal("a.mat", f"{name}[1]"))
        check(signal("a.mat", name), values=[U, Y])


def test_a_rate_may_be_a_structure_with_its_unit(signal):
    savemat("a.mat", {"y": Y, "Fs": {"value": 0.5, "unit": "kHz"}})
    check(signal("a.mat", "y"))


def test_an_object_beside_the_data_does_no_harm(signal):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    ids = matrix(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    savemat("a.mat", {"y": Y, "Ts": 2e-3})
    with open("a.mat", "ab") as file:
        for name in (b"note", b"logsout"):
            file.write(matrix(17, *(element(1, text) for text in (name, b"MCOS", b"string")), ids))
    check(signal("a.mat", "y"))
    with pytest.raises(InputError, match="MATLAB object"):
        signal("a.mat", "logsout")


def test_an_array_of_structures_in_version_7_3(signal):
    with h5py.File("a.mat", "w", userblock_size=512) as file:

        def stored(name, values, kind):
            dataset = file.create_dataset(name, data=np.atleast_2d(values))
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset.ref

        stored("out/time", T, "double")
        values = [stored(f"#refs#/{i}", x, "double") for i, x in enumerate((U, Y))]
        labels = [stored(f"#refs#/{c}", np.uint16([ord(c)]), "char") for c in "uy"]
        for name, references in {"values": values, "label": labels}.items():
            file.create_dataset(f"out/signals/{name}", data=[references], dtype=h5py.ref_dtype)
    check(signal("a.mat", "y"))


def test_hdf5_attributes_give_rates_units_and_scales(signal):
    with h5py.File("a.h5", "w") as file:
        file.attrs["sample_rate"] = 500
        file["run/y"] = Y
        file["run/y"].attrs["units"] = "mV"
        file["run/loop"] = file["run"]
        file["slow"] = U
        file["slow"].attrs.update({"fs": 0.1, "fs_unit": "kHz"})
        file["table"] = np.rec.fromarrays([T, Y], names="time,z")
        file["Channel 1/Channel 1Data"] = np.int16([0, 10, 20])
        file["Channel 1"].attrs.update({"XInc": 1e-6, "YInc": 0.1, "YOrg": 1, "YUnits": b"Volt"})
    for name in ("y", "run.y", "/run/y"):
        check(signal("a.h5", name), "mV")
    check(signal("a.h5", "slow"), values=U, fs=100)
    check(signal("a.h5", "z"))
    check(signal("a.h5", "Channel 1"), "Volt", [1, 2, 3], 1e6)


def test_tdms_segments_and_properties(signal):
    start = np.datetime64("1970-01-02T00:00:00")
    about = {"wf_increment": 2e-3, "unit_string": "g", "wf_start_time": start}
    with nptdms.TdmsWriter("a.tdms") as writer:
        for part in (Y[:30], Y[30:]):
            writer.write_segment([nptdms.ChannelObject("Run 1", "Dev1/ai0", part, about)])
        writer.write_segment(
            [
                nptdms.ChannelObject("Log", n, x, {"wf_increment": 1.0})
                for n, x in (("Time", T), ("y", Y))
            ]
        )
    check(signal("a.tdms", "Dev1/ai0"), "g")
    assert signal("a.tdms", "Run 1/Dev1/ai0").start == 86400
    check(signal("a.tdms", "y"))


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_time_responses(signal, binary):
    common = {"type": 58, "binary": binary, "rsp_dir": -3, "ref_node": 1, "ref_dir": 1, "data": Y}
    common |= {"rsp_ent_name": "NONE", "ref_ent_name": "NONE", "orddenom_spec_data_type": 0}
    common |= {"abscissa_spacing": 1, "ordinate_axis_units_lab": "m/s2", "x": np.arange(60) / 51200}
    for node, (title, kind) in enumerate([("y", 1), ("NONE", 1), ("H", 4)]):
        function = common | {"id1": title, "func_type": kind, "rsp_node": node}
        pyuff.UFF("a.uff").write_sets(function, "add")
    for name in ("y", "a[1]", "1-Z"):
        check(signal("a.uff", name), "m/s2", fs=51200)
    with pytest.raises(InputError, match="not a time response"):
        signal("a.uff", "H")


def test_parquet_time_stamps_and_metadata(signal):
    stamps = pa.array(np.arange(60) * 2000, pa.timestamp("us", tz="UTC"))
    pq.write_table(pa.table({"at": stamps, "y [mV]": Y, "u": [None, *U[1:]]}), "a.parquet")
    check(signal("a.parquet", "y"), "mV")
    with pytest.raises(InputError, match="sample 0 is missing"):
        signal("a.parquet", "u")
    schema = pa.schema([pa.field("y", "float64", metadata={"unit": "N"})], {"fs": "500"})
    pq.write_table(pa.table([Y], schema), "a.parquet")
    check(signal("a.parquet", "y"), "N")


def test_each_sheet_of_a_workbook_is_a_table(signal):
    book = openpyxl.Workbook()
    book.active.append(["Measured on bench", 2])
    first = datetime.datetime(2026, 1, 1)
    sheets = {
        "low": [["Run 7"], [], ["Time", "y"], ["ms", "V"], *zip(1e3 * T, Y, strict=True)],
        "high": [["at", "y"], *((first + datetime.timedelta(seconds=2 * t), 1.125) for t in T)],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")
    check(signal("a.xlsx", "low.y"), "V")
    check(signal("a.xlsx", "high.y"), values=1.125, fs=250)
    with pytest.raises(InputError, match=r"low\.y, high\.y"):
        signal("a.xlsx", "y")


@pytest.mark.parametrize(
    ("suffix", "library"),
    [
        ("h5", "h5py"),
        ("xlsx", "openpyxl"),
        ("parquet", "pyarrow"),
        ("tdms", "nptdms"),
        ("uff", "pyuff"),
    ],
)
def test_a_damaged_file_and_a_missing_library_are_named(signal, monkeypatch, suffix, library):
    Path(f"a.{suffix}").write_bytes(Y.tobytes())
    with pytest.raises(InputError, match=f"a.{suffix} (is damaged|holds no)"):
        signal(f"a.{suffix}", "y")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=f"pip install {library}$"):
        signal(f"a.{suffix}", "y")
