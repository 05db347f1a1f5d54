import re

import numpy as np
import pytest

from bla_engine import Excitation, build_system
from bla_engine.errors import InputError
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import system_from_identity

DESIGN = Excitation(128, periods=1, settle=2)
S = 2j * np.pi * DESIGN.excited / 128
NAMES = {"references": ["a", "b"], "inputs": ["f", "g"], "outputs": ["x", "z", "y"]}
THREE_BY_TWO = "f = a - r*x; g = b; x' + x = f + 2*g; z' + 2*z = g; y = x - z + u*f"


def response_matrix(system, point):
    records = Experiment(system, DESIGN).simulate(point, range(9))
    U, Y = (np.fft.rfft(x[8])[..., DESIGN.excited].T for x in (records.u, records.y))
    return np.moveaxis(Y @ np.linalg.inv(U), 0, -1)


def test_the_catalogues_two_by_two_has_its_transfer_matrix():
    found = response_matrix(build_system("two_by_two"), {"c": 0, "sigma_w_1": 0, "sigma_w_2": 0})
    first, second = ((1 - pole) / (np.exp(S) - pole) for pole in (0.5, 0.7))
    assert found == pytest.approx(np.array([[first, 0.4 * first], [-0.4 * second, second]]))


def test_differential_equations_take_any_names_and_leave_r_and_u_free():
    found = response_matrix(build_system(equations=THREE_BY_TWO, **NAMES), {"r": 0.5, "u": 3})
    x, z = np.array([1 / (S + 1), 2 / (S + 1)]), np.array([0 * S, 1 / (S + 2)])
    assert found == pytest.approx(np.array([x, z, x - z + [[3], [0]]]), abs=1e-4)


def test_the_structure_is_judged_per_output_also_from_the_identity():
    system = system_from_identity(build_system("two_by_two").identity)
    point = system.complete({"alpha": 0})
    assert (system.inputs, system.outputs) == (("u1", "u2"), ("y1", "y2"))
    assert [system.plant_is_linear(point, output) for output in range(2)] == [True, False]
    assert not system.can_interact(point, 1) and system.can_interact(point | {"alpha": 0.2}, 1)


def test_one_channel_keeps_its_shapes_under_other_names():
    system = build_system(equations="v[t] = r[t]; i[t] = v[t-1]", inputs=["v"], outputs=["i"])
    assert Experiment(system, DESIGN).simulate({}, range(3)).y.shape == (3, 128)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"references": ["a"]}, "as many of one as of the other"),
        ({"outputs": "x"}, "takes a list of names"),
        ({"outputs": ["x'"]}, "made of letters"),
        ({"outputs": ["x", "f"]}, "`f` stands twice"),
        ({"outputs": ["speed"]}, "must define speed, the measured output"),
        ({"references": ["a", "w_b"]}, "which has a meaning"),
        ({"references": ["a", "c"]}, "g does not depend on the reference a or c"),
        ({"equations": THREE_BY_TWO.replace("g = b", "g = a")}, "on the reference b"),
        ({"timeout": 3}, "`timeout` applies only to a `simulator`"),
    ],
)
def test_bad_channels_are_refused(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_system(**{"equations": THREE_BY_TWO} | NAMES | change)
