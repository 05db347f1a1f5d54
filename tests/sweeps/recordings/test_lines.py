import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bla_engine.errors import InputError
from bla_engine.periodicity.detection import detect_lines
from bla_engine.records.lines import format_lines
from sweeps.recordings.lines import parse_lines

N = 2048
ODD = np.arange(1, 400, 2)
GRIDS = {
    "full": np.arange(1, N // 2),
    "band": np.arange(40, 300),
    "odd": ODD,
    "odd random": np.delete(ODD, 4 * np.arange(50) + np.random.default_rng(0).integers(4, size=50)),
    "two bands": np.r_[20:120, 500:560],
}


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("1-4", [1, 2, 3, 4]),
        ("1:4", [1, 2, 3, 4]),
        ("1-7:2", [1, 3, 5, 7]),
        ("1:7:2", [1, 3, 5, 7]),
        ("1:2:7", [1, 3, 5, 7]),
        ("[9, 2 - 3 5]", [2, 3, 5, 9]),
    ],
)
def test_lines_as_people_write_them(text, lines):
    assert parse_lines(text, 64).tolist() == lines


@pytest.mark.parametrize("text", ["0-4", "1-32", "4-1", "1-9:0", "1.5", "", "1-999999999999"])
def test_impossible_lines_are_refused(text):
    with pytest.raises(InputError, match="lines"):
        parse_lines(text, 64)


@given(st.sets(st.integers(1, 31), min_size=1))
def test_written_lines_read_back(lines):
    lines = sorted(lines)
    assert parse_lines(format_lines(np.array(lines)), 64).tolist() == lines


def tone(line, length):
    return np.sin(2 * np.pi * line * np.arange(length) / N + 1)


DISTURBANCES = {
    "none": lambda x: x,
    "offset and drift": lambda x: x + 50 + np.linspace(0, 0.1, len(x)),
    "12 bits": lambda x: np.round(400 * x),
    "mains in step": lambda x: x + tone(450, len(x)) + 0.3 * tone(900, len(x)),
    "mains out of step": lambda x: x + 0.5 * tone(450.4, len(x)),
    "distortion": lambda x: x + 0.01 * x**2 + 0.01 * x**3,
}


@pytest.mark.parametrize("periods", [2, 5])
@pytest.mark.parametrize("disturb", DISTURBANCES.values(), ids=DISTURBANCES)
@pytest.mark.parametrize("lines", GRIDS.values(), ids=GRIDS)
def test_detection_survives(bench, lines, disturb, periods):
    x = disturb(np.tile(bench.multisine(N, lines), periods))
    found = detect_lines((x + bench.noise(x, 0.01)).reshape(1, periods, N))
    assert found.lines.tolist() == lines.tolist()


@pytest.mark.parametrize(
    "lines", [*GRIDS.values(), np.unique(np.geomspace(1, 900, 60).astype(int))]
)
def test_a_shaped_spectrum_is_kept_whole(bench, lines):
    x = bench.multisine(N, lines, 1 / lines).astype(np.float32)
    assert detect_lines(x.reshape(1, 1, N).astype(float)).lines.tolist() == lines.tolist()


def test_a_few_tones_are_found(bench):
    x = bench.multisine(N, [3, 7, 13, 61])
    assert detect_lines((x + bench.noise(x, 0.01)).reshape(1, 1, N)).lines.tolist() == [
        3,
        7,
        13,
        61,
    ]


def test_process_noise_leaves_no_holes_in_a_full_grid(bench):
    u, _ = bench.noisy_loop(np.tile(bench.multisine(N, GRIDS["full"]), 4), 0.75)
    lines = detect_lines(u.reshape(1, 4, N)).lines
    assert np.all(np.diff(lines) == 1)
    assert len(lines) > 0.99 * len(GRIDS["full"])


def test_noise_alone_has_no_lines(bench):
    assert not detect_lines(bench.noise(np.empty((1, 4, N)), 1)).certain
