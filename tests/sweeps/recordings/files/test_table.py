import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bla_engine.errors import InputError
from sweeps.recordings import lookup
from sweeps.recordings.files.timing import timing
from sweeps.text import cells

ROWS = "0.000,1.5,-2.25\n0.001,1234.5,0.125\n0.002,-0.75,3.5\n0.003,2,4\n"
CLEAN = "time,u,y\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
U, Y = [1.5, 1234.5, -0.75, 2], [-2.25, 0.125, 3.5, 4]


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return lookup.read_files([path], [])

    return run


def column(variables, name):
    (pick,) = lookup.find(variables, name)
    values = pick.variable.numbers()
    return (values if pick.channel is None else values[:, pick.channel]).tolist()


SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Messung bei 20 °C\n" + GERMAN).encode("cp1252"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234,5", "1.234,5"),
    "thousands spaces": GERMAN.replace("1234,5", "1\u00a0234,5"),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()
    ),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "title rows": "Run 7, bench 2\n\nOperator,A,B\nPoints,4\n" + CLEAN,
    "units row": "time,u,y\ns,V,m/s²\n" + ROWS,
    "units in names": "Time (s),u [V],y / mV\n" + ROWS,
    "group names": "clock,in,out\n" + CLEAN,
    "letter case": "TIME, U, Y \n" + ROWS,
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "aligned with spaces": "# time (s)  u  y\n" + ROWS.replace(",", "   "),
    "comments": "# made by a script\n" + CLEAN + "# end\n",
    "sep line": "sep=;\n" + GERMAN,
    "typographic minus": CLEAN.replace("-", "−"),
    "text column": "note,time,u,y\n" + "".join(f'"a, b",{row}\n' for row in ROWS.splitlines()),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, content):
    variables = read(content)
    assert (column(variables, "u"), column(variables, "y")) == (U, Y)
    assert timing(variables, None).fs == 1000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1234.5", ""), "gap: the cell on line 3 is empty"),
        (CLEAN.replace(",1.5", ",n/a"), "'n/a' on line 2"),
        (CLEAN.replace(",1.5", ",about 1.5"), "'about 1.5' on line 2"),
        (CLEAN.replace("0.000,1.5,-2.25", "#N/A,#N/A,#N/A"), "'#N/A' on line 2"),
        (CLEAN.replace("1234.5", "1_234"), "'1_234' on line 3"),
        (CLEAN.replace("1234.5", "1234,5"), "line 3 has 4 cells"),
        (CLEAN.replace(".", ","), "Decimal commas need semicolons"),
        (GERMAN.replace("-0,75", "-0.75"), "'-0.75' on line 4"),
        (CLEAN + CLEAN, "'u' on line 6"),
        ("u;y\n512;1.024\n1.100;300\n12;17\n", "thousands separator"),
        ("time,u,u\n" + ROWS, "fits 2 signals"),
        ("time,u,y\n", "no rows of numbers"),
        ("", "is empty"),
        ("time,input,y\n" + ROWS, "no 'u' .* Found: time, input, y"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        column(read(content), "u")


def test_a_fault_in_an_unused_column_does_no_harm(read):
    assert column(read(CLEAN.replace("3.5", "overload")), "u") == U


def test_columns_without_names_are_channels(read):
    assert column(read(ROWS), "table[1]") == column(read(CLEAN), "table[1]") == U
    assert column(read("u\n0,5\n-1,25\n2,0\n"), "u") == [0.5, -1.25, 2]


def test_a_long_table_keeps_every_row_and_its_line_numbers(read):
    values = np.r_[np.zeros(600), np.arange(20_000) + 0.5]
    text = "u;y\n" + "".join(f"{value:g};1\n" for value in values).replace(".", ",")
    assert column(read(text), "u") == values.tolist()
    with pytest.raises(InputError, match="line 20602"):
        column(read(text + "?;1\n"), "u")


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17E}"]), st.sampled_from(".,"))
def test_any_number_survives_either_decimal_mark(value, spelling, mark):
    assert cells.parse_number(spelling.format(value).replace(".", mark), mark) == value


@pytest.mark.parametrize(
    ("content", "rate"),
    [
        ("time (ms),u,y\n" + ROWS, 1e6),
        ("t,u,y\nms,V,V\n" + ROWS, 1e6),
        ("t_us,u,y\n" + ROWS, 1e9),
        ("u,Fs\n1,400\n2,\n3,\n", 400),
        ("# Sample rate: 2.5 kHz\nu,y\n1,2\n3,4\n", 2500),
        ("u,T\n1,20.1\n2,19.9\n3,20.0\n", None),
    ],
)
def test_the_sampling_rate_comes_from_the_file(read, content, rate):
    assert timing(read(content), None).fs == rate


def test_rounded_times_give_the_rate_and_a_lost_row_is_a_gap(read):
    rows = [f"{index / 2441.40625:.4f},1\n" for index in range(3000)]
    rate = timing(read("t,u\n" + "".join(rows)), None).fs
    assert rate == pytest.approx(2441.40625, rel=1e-6)
    del rows[1000]
    with pytest.raises(InputError, match="gap at line 1002"):
        timing(read("t,u\n" + "".join(rows)), 2441.0)


def test_rates_that_disagree_are_refused(read):
    with pytest.raises(InputError, match=r"400 Hz.*1000 Hz"):
        timing(read("fs = 400\n" + CLEAN), None)
