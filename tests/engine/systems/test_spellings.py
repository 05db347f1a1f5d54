"""The ways to write one system, what stays refused, and random texts."""

import ast
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bla_engine import build_system
from bla_engine.errors import InputError
from bla_engine.systems import system_from_identity
from bla_engine.systems.equations.codegen import write_program
from bla_engine.systems.equations.expression import FUNCTIONS
from bla_engine.systems.equations.schedule import make_schedule


@pytest.mark.parametrize(
    ("typed", "understood"),
    [
        ("y[k] = a*y[k-1] + k*u[k]", "y[t] = a*y[t-1] + k*u[t]"),
        ("y(n) = u(n − 1)^2 + n", "y[t] = u[t-1]**2 + n"),
        ("y(t) = -u(t-2)^-2", "y[t] = -u[t-2]**(-2)"),
        ("y[t+1] = a*y[t] + u[t-d] + w[t+1]", "y[t] = a*y[t-1] + u[t-d-1] + w[t]"),
        ("y[k-1] = u[k-n-3]", "y[t] = u[t-n-2]"),
        ("a0*y[t] + a1*y[t-1] = b*u[t-1]", "y[t] = (b*u[t-1] - a1*y[t-1])/a0"),
        ("y[t] - b*u[t] - w[t] = 0", "y[t] = -(-(b*u[t]) - w[t])"),
        ("(y[t+1] - y[t])/dt = u[t]", "y[t] = (u[t-1] - -y[t-1]/dt)/(1/dt)"),
        ("y[t] = pow(ln(k), 2)*sgn(u[t])", "y[t] = log(k)**2*sign(u[t])"),
        ("y = filter(1, (1, -a), u)", "y = filter([1], [1, -a], u)"),
        ("y[-1] = 2*a; y[t] = u[t]", "y[-1] = 2*a"),
        ("y' = u - y", "dy/dt = u - y"),
        ("tau*dy(t)/dt + y(t) = u(t - 0.5)", "dy/dt = (delay(u, 0.5) - y)/tau"),
        ("m*y'' + c*y' + k*y = u", "y'' = (u - (c*y' + k*y))/m"),
        ("d^2y/dt^2 + dy/dt = u", "y'' = u - y'"),
        ("d²y/dt² = u − y′", "y'' = u - y'"),
        ("v' + c*y' = u; y' = v", "dv/dt = u - c*y'"),
        ("y = d2x/dt2; x'' = u", "y = x''"),
        ("y'' = u; dy/dt(0) = 1", "y'(0) = 1"),
        ("y' = z; z[n+1] = z[n] + u(n)", "z[k] = z[k-1] + u[k-1]"),
    ],
)
def test_a_spelling_is_understood(typed, understood):
    assert understood in build_system(equations=f"u(t) = r(t)\n{typed}").describe()


@pytest.mark.parametrize(
    "lines",
    [
        ["u[t] = r[t] - k*y[t]", "y[t] = n*y[t-1] + tf*delay*filter*pow*ln*asin*u1*y0*u[t-1]"],
        ["delay[t] = tf[t-1]", "tf[t] = u[t]", "u[t] = r[t]", "y[t] = delay[t]/dt + dx/dt"],
        ["dk/dt = ln - k", "ln = u", "u = r", "y = k*d/dt"],
    ],
)
def test_the_names_of_blocks_and_indices_are_free_for_parameters_and_signals(lines):
    assert build_system(equations="\n".join(lines)).identity["equations"] == lines


def test_a_continuous_signal_may_be_named_like_a_function():
    typed = "u = r; delay(t) = u(t); ln(t) = delay(t); dy/dt = ln(t)"
    assert build_system(equations=typed).describe()[1:] == ["delay = u", "ln = delay", "dy/dt = ln"]


@pytest.mark.parametrize(
    ("equations", "advice"),
    [
        ("y[t]**2 + y[t-1] = u[t]", "not linear in y[t]"),
        ("y'*abs(y') = u", "not linear in y'"),
        ("0*y' = u", "cancels"),
        ("a*y = u; x' = u", "must hold the signal to define"),
        ("y'' + x'' = u; y'' - x'' = 0", "could define y'' or x''"),
        ("y' + y = u'", "tf([1, 0], [0.01, 1], u)"),
        ("y' = y''", "derivative y''"),
        ("(y + u)' = u", "A prime follows a name"),
        ("y' = y'u", "A * is missing"),
        ("d/dt(y) = u", "as dx/dt or x'"),
        ("y = integral(u)", "as a state"),
        ("y'[k] = u", "not defined per sample"),
        ("y[k] = u[n]", "by k and by n"),
        ("y[i] = u[i]", "by t, k or n"),
        ("y[t] = u[t-u[t]]", "A lag is made of parameters"),
        ("y' = u(t + 1)", "0 or more"),
        ("y' = z; z[k+1] = z[k] + u", "write u[k]"),
        ("y' = z; z[k+1] = delay(u[k], 1)", "an equation of its own"),
        ("y' = a(k)", "a product needs its *"),
        ("y = delay(u, y)", "A delay is made of parameters"),
        ("y = delay(u)", "delay(signal, seconds)"),
        ("y = tf([1, 1], [1], u)", "higher degree"),
        ("y = tf([1], [0], u)", "denominator of tf is zero"),
        ("y = tf([u], [1, 1], u)", "coefficient of tf"),
        ("y = tf([1], [], u)", "is empty"),
        ("y = tf([1], [1 2], u)", "commas"),
        ("y = tf([1], [1, 1])*u", "tf(numerator, denominator, signal)"),
        ("y = tf(num=[1], den=[1, 1], x=u)", "without their names"),
        ("y = tf([1, 1], [1, 2], u - y)", "algebraic loop, y -> y"),
        ("y[t] = filter([1], [0, 1], u[t])", "must not be zero"),
        ("y' = [1, 2]*u", "one equation per element"),
        ("y' = 2(u + 1)", "A * is missing"),
        ("y = x; x' = u; y(0) = 1", "The states are x"),
        ("y' = u; y'(0) = 1", "not a state"),
        ("y' = u; Y(0) = 1", "Did you mean 'y'"),
        ("y' = u; y(0) = u", "`u` is a signal"),
        ("y' = u; y(1) = 0", "at time 0"),
        ("y' = u; y[-1] = 0", "starts from y(0)"),
        ("y' = u; y(0) = 1; y[0] = 2", "already given"),
        ("y' = u - y(0)", "only stand alone on the left"),
        ("y = tf([1], [1, 1], u); y(0) = 1", "start at rest"),
    ],
)
def test_what_stays_refused_gets_a_message_about_that_construct(equations, advice):
    with pytest.raises(InputError, match="In the equation `.*" + re.escape(advice)):
        build_system(equations=f"u(t) = r(t)\n{equations}")


PIECES = [
    *"uyxrwktad()[]+-*/^=',.012 ;",
    "dx/dt",
    "[t-1]",
    "[k]",
    "(0)",
    "tf(",
    "delay(",
    "filter(",
]
PIECES += ["__import__", "lambda", '"', "\\", ":", "−", "‿", "[1, a], "]
FORMS = ["({} + {})", "{}*{}", "{}/{}", "-{}", "({})^2", "max({}, {})", "sqrt({})", "({} < {})"]
IN_TIME = {
    "discrete": (["u[t]", "x[t-1]", "y[t-d]", "w[t-2]"], ["filter([0, a], [2, 1], {})"], "{}[t]"),
    "continuous": (
        ["u", "x", "y'", "w", "z", "x[k-1]", "z[k-d]", "y(t - a)"],
        ["tf([a], [1, 2, a], {})", "delay({}, a)", "filter([1, a], [1, 0.5], {})"],
        "{}''",
    ),
}


@st.composite
def systems(draw):
    leaves, blocks, left = IN_TIME[draw(st.sampled_from(list(IN_TIME)))]
    expressions = st.recursive(
        st.sampled_from([*leaves, "a", "k", "0.5"]),
        lambda inner: st.builds(str.format, st.sampled_from(FORMS + blocks), inner, inner),
        max_leaves=5,
    )
    lines = [f"a*{left.format(name)} = {draw(expressions)}" for name in "xy"]
    return "\n".join(
        ["u(t) = r(t)", "z[k] = x[k]", draw(st.sampled_from(["", "x(0) = a"])), *lines]
    )


def check_read_or_refused(text):
    try:
        system = build_system(equations=text)
    except InputError as error:
        assert "equation" in str(error)
        return False
    assert system_from_identity(system.identity).identity == system.identity
    allowed = {f"{name}_" for name in [*FUNCTIONS, "finite"]} | {"range", "uint64", "np.uint64"}
    for implicit in {False, system.model.continuous}:
        tree = ast.parse(write_program(make_schedule(system.model, implicit)).source)
        nodes = list(ast.walk(tree))
        assert {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)} <= allowed
        assert not any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in nodes)
    return True


@given(systems())
def test_a_well_formed_system_reads_back_from_its_identity_and_only_calculates(text):
    if not check_read_or_refused(text):
        with pytest.raises(InputError, match=r"divides by zero|algebraic loop"):
            build_system(equations=text)


@settings(max_examples=80)
@given(
    systems(), st.integers(0, 200), st.integers(0, 3), st.lists(st.sampled_from(PIECES), max_size=3)
)
def test_a_damaged_text_is_read_or_refused_in_words(text, position, removed, pieces):
    position %= len(text)
    check_read_or_refused(text[:position] + "".join(pieces) + text[position + removed :])
