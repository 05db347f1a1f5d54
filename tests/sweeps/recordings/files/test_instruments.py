"""Text files in the layouts of instruments. Each holds Y at 50 kHz, from −2 ms where it says so."""

import numpy as np
import pytest

from bla_engine.errors import BlaWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

COUNT = 200
T = -2e-3 + np.arange(COUNT) / 50e3
U, Y = np.random.default_rng(0).normal(size=(2, COUNT)).round(4)


def rows(pattern, beside=(), blank="", part=slice(None)):
    samples = list(enumerate(zip(T, U, Y, strict=True)))[part]
    return "".join(
        (beside[i] if i < len(beside) else blank)
        + pattern.format(i=i, t=t, ms=1e3 * t, us=20 * i, u=u, y=y)
        + "\n"
        for i, (t, u, y) in samples
    )


PLAIN = rows("{t:.6e},{u},{y}")
BESIDE = ["Record Length,2e+02,", "Sample Interval,2.0e-05,", ",,", "Source,CH2,"]
BESIDE += ["Vertical Units,A,", "Vertical Scale,1.0,", "Horizontal Units,s,"]
QUOTED = [
    '"Record Length",200,"Points"',
    '"Sample Interval",2e-5,s',
    '"Trigger Point",100,"Samples"',
]
LECROY = (
    "LECROYHDO4104,1,Waveform\nSegments,1,SegmentSize,200\nSegment,TrigTime,TimeSinceSegment1\n"
)
LECROY += "#1,01-Jan-2026 10:00:00,0\nTime,Ampl\n" + rows("{t:.7g},{y}")
SIGLENT = "Record Length,Analog:200\nSample Interval,CH1:0.00002 CH2:0.00002\n"
SIGLENT += (
    "Vertical Units,CH1:V CH2:A,,\nVertical Scale,CH1:0.05 CH2:0.10,,\nHorizontal Units,s,,\n"
)
INFINIIUM = "Revision:,0\nType:,interpolation\nStart:,0\nPoints:,200\nCount:,1\nXDispRange:,4E-3\n"
INFINIIUM += "XInc:,2E-5\nXOrg:,-2E-3\nXUnits:,second\nYInc:,1E-4\nYOrg:,0\nYUnits:,Volt\n"
INFINIIUM += "Time:,10:00:00\nMax Bandwidth:,1E9\nMin Bandwidth:,0\nData:,\n"

# The text, the name of Y, its unit, and whether the file states a start.
LAYOUTS = {
    "settings beside the samples": (rows(",{t:.9f},  {y},", BESIDE, ",,"), "a[4]", "A", True),
    "quoted settings beside them": (rows(",{t:.8e},{y}", QUOTED, ",,"), "a[4]", "", True),
    "settings per channel": (
        "Model,MDO3\n\nHorizontal Units,s,s\nSample Interval,2e-05,2e-05\nRecord Length,200,200\n"
        "Vertical Units,V,A\nVertical Scale,1,2\n,,\nLabel,drive,sense\nTIME,CH1,CH2\n" + PLAIN,
        "sense",
        "A",
        True,
    ),
    "a time column per channel": (
        "Model,MSO54\nChannel,CH1,,Channel,CH2\nVertical Units,V,,Vertical Units,A\n"
        "Sample Interval,2e-05,,Sample Interval,2e-05\nZero Index,100,,Zero Index,100\n"
        "TIME,CH1,,TIME,CH2\n" + rows("{us}e-6,{u},,{t:.6e},{y}"),
        "CH2",
        "A",
        True,
    ),
    "values under their keys": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-03,2.0e-05\n" + rows("{i},{u},{y},"),
        "CH2",
        "Volt",
        True,
    ),
    "no index": (
        "CH1,CH2,Start,Increment,\nVolt,Volt,-2.0e-03,2.0e-05\n" + rows("{u},{y},"),
        "CH2",
        "Volt",
        True,
    ),
    "settings in the row of names": (
        "CH1V,CH2V,t0 =-2.000000e-03, tInc = 2.000000e-05,\n" + rows("{u},{y},,"),
        "CH2",
        "V",
        True,
    ),
    "and a time column": (
        "Time(s),CH1(V),CH2(mV),t0 = -0.002s, tInc = 2e-05s,\n" + rows("{t:.6e},{u},{y},,"),
        "CH2",
        "mV",
        True,
    ),
    "x in seconds": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + PLAIN, "CH2", "Volt", True),
    "numbered channels": (
        "x-axis,1,2\nsecond,Volt,Ampere\n-2.04E-03,,\n-2.02E-03,,\n" + PLAIN + "2.0E-03,,\n",
        "2",
        "Ampere",
        True,
    ),
    "numbered channels under a title": ("Run 7\nTime,101,102\n" + PLAIN, "102", "", True),
    "values only, after keys": (INFINIIUM + rows(",{y}"), "a[1]", "Volt", True),
    "tagged channels": (SIGLENT + "Source,CH1,CH2\nSecond,Value,Value\n" + PLAIN, "CH2", "A", True),
    "units as names": (
        "Record Length,Analog:200\nSample Rate,50000.0\nVertical Scale,CH1: 0.05\n"
        "Vertical Offset,CH1:0.00000\nHorizontal Scale, 0.00001\nSecond,Volt\n"
        + rows("{t:.8f},{y}"),
        "Volt",
        "Volt",
        True,
    ),
    "a table of segments above": (LECROY, "Ampl", "", True),
    "the same with spaces": (LECROY.replace(",", " "), "Ampl", "", True),
    "units in brackets": (
        "Zeit;Kanal A;Kanal B\n(ms);(V);(mV)\n\n" + rows("{ms:.5f};{u};{y}").replace(".", ","),
        "Kanal B",
        "mV",
        True,
    ),
    "unknown names over units": (
        "Czas,we,wy\nms,N,lbf\n" + rows("{ms:.3f},{u},{y}"),
        "wy",
        "lbf",
        True,
    ),
    "wrapped headings": ('"Time\n(ms)",u,"y\n(V)"\n' + rows("{ms:.3f},{u},{y}"), "y", "V", True),
    "a unit of 1": ("t,u,y\nms,1,V\n" + rows("{ms:.3f},{u},{y}"), "y", "V", True),
    "circuit probes": ("time\tV(in)\tV(out)\n" + PLAIN.replace(",", "\t"), "V(out)", "V", True),
    "device paths": ("TimeMs,Dev1/ai0,Dev1/ai1\n" + rows("{ms:.2f},{u},{y}"), "Dev1/ai1", "", True),
    "a footer of statistics": ("t,u,y\n" + PLAIN + "\nMean,0.1,0.2\nEnd of data\n", "y", "", True),
    "the rate in a footer": ("u,y\n" + rows("{u},{y}") + "Sample rate: 50 kHz\n", "y", "", False),
    "settings above no names": ("fs,50,kHz\nPoints,200\n" + rows("{u},{u},{y}"), "a[2]", "", False),
    "one column under settings": ("Sample Interval,2e-5\ny\n" + rows("{y}"), "y", "", False),
    "a rate and sample numbers": ("# fs=5e4\ntime,y\n" + rows("{i},{y}"), "y", "", False),
}


@pytest.mark.parametrize(("text", "name", "unit", "starts"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_samples_rate_start_and_unit_are_found(signal, text, name, unit, starts):
    y = signal("a.csv", name, text)
    assert y.values.tolist() == Y.tolist()
    assert (y.fs, y.unit) == (50e3, unit)
    assert y.start == (pytest.approx(-2e-3) if starts else None)


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("# Sample rate: 125 MSps", 125e6),
        ("# Sample rate: 10 000 Hz", 1e4),
        ("# Sample rate: 10,000 Hz", 1e4),
        ("# Sampling frequency is 44,1 kHz", 44100),
        ("Sample Rate,2.5GSa/s", 2.5e9),
        ("Sample Rate,2.5,kS/s", 2500),
        ('"SampleRate","1000","Channels","2"', 1000),
        ("Sample rate (kHz): 48", 48e3),
        ("Sample rate:\t10\tkHz", 1e4),
        ("# fs = 1 kHz record length = 256", 1e3),
        ("# fs = 10 (kHz)", 1e4),
        ("fs_kHz = 48", 48e3),
        ("Sample rate / MHz: 2", 2e6),
        ("% fs=48k N=256", 48e3),
        ("# fs = 500 N = 256", 500),
        ("Run 7 (sampled at 20 KHZ)", 2e4),
        ("Scan rate: 100 samples per second per channel", 100),
        ("Sample rate: 10 ms", 100),
        ("Sampling interval: 12.5 µs", 8e4),
        ("Channels,Sample Rate,Range\n2,800,10 V", 800),
        ("Frequency increment: 2\nSample time: 2026-01-01 10:00", None),
    ],
)
def test_a_stated_rate_is_read_with_its_unit(signal, line, rate):
    assert signal("a.csv", "y", f"{line}\nu,y\n" + rows("{u},{y}")).fs == rate


@pytest.mark.parametrize(
    ("head", "named"),
    [
        ("# Sample rate: 125 MS\ni,y", "'MS'"),
        ("# Sample rate: 125 msps\ni,y", "'msps'"),
        ("# Sample rate: 100 samples per minute\ni,y", "'samples per minute'"),
        ("# Sample rate: 1/48000\ni,y", "'1/48000'"),
        ("# Sample rate: 2 x 10^3 Hz\ni,y", "'2 x 10"),
        ("# Sample rate: 10 k samples per minute\ni,y", "'k samples per minute'"),
        ("# Sample rate: auto\ni,y", "'auto'"),
        ("Sample rate,10,000\ni,y", "'10 or 000'"),
        ("Sample rate,10,kSmp\ni,y", "'kSmp'"),
        ("Time,y\nticks,V", "'ticks'"),
        ("Time (jiffies),y", "'jiffies'"),
    ],
)
def test_a_rate_that_is_not_understood_is_refused_by_name(signal, head, named):
    text = f"{head}\n" + rows("{i},{y}")
    with pytest.raises(InputError, match=named):
        signal("a.csv", "y", text)
    with pytest.warns(BlaWarning, match=named):
        assert signal("a.csv", "y", fs=7).fs == 7


def lvm(x_columns, *segments, step="2.000000E-5"):
    names = "X_Value\tu\tX_Value\ty" if x_columns == "Multi" else "X_Value\tu\ty"
    between = "\t\t" if x_columns == "Multi" else "\t"
    pattern = {"No": "\t{u}\t{y}", "One": "{t:.6f}\t{u}\t{y}", "Multi": "{us}\t{u}\t{t:.6f}\t{y}"}
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\t{x_columns}\n"
    text += "Time\t10:00:00\n***End_of_Header***\t\n"
    for part in segments:
        text += f"\t\nChannels\t2\nY_Unit_Label\tVolts{between}g\nX_Dimension\tTime{between}Time\n"
        text += f"X0\t{T[part][0]:E}{between}{T[part][0]:E}\nDelta_X\t{step}{between}{step}\n"
        text += f"***End_of_Header***\n{names}\tComment\n" + rows(pattern[x_columns], part=part)
    return text


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_labview_segments_are_joined_unless_samples_are_lost(signal, x_columns):
    text = lvm(x_columns, slice(100), slice(100, None))
    commas = text.replace("\t", ",").replace(",Tab", ",Comma")
    for spelling in (text, text.replace(".", ","), commas):
        y = signal("a.lvm", "y", spelling)
        assert y.values.tolist() == Y.tolist()
        assert (y.fs, y.unit, y.start) == (50e3, "g", pytest.approx(-2e-3))
    with pytest.raises(InputError, match="gap before line"):
        signal("a.lvm", "y", lvm(x_columns, slice(100), slice(101, None)))


@pytest.mark.parametrize(("step", "doubt"), [("0.000391", "few digits"), ("1.000000", "default")])
def test_a_doubtful_step_draws_a_warning(signal, step, doubt):
    with pytest.warns(BlaWarning, match=doubt):
        signal("a.lvm", "y", lvm("No", slice(None), step=step))
