import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bla_engine.errors import InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system
from bla_engine.systems.equations import functions
from bla_engine.systems.equations.expression import FUNCTIONS, read_expression
from bla_engine.systems.equations.tokens import write_expression

U = "u[t] = r[t]\n"


def simulate(equations, samples=64, **point):
    system = build_system(equations=equations)
    return Experiment(system, Excitation(samples)).simulate(point, range(5))


@pytest.mark.parametrize(
    ("equation", "advice"),
    [
        ("y[t] = u[t]²", "Write **2"),
        ("y[t] = µ*u[t]", "Write μ"),
        ("y[t] = u[t+1]", "future sample of u"),
        ("y[t] = u[t-1.5]", "whole number"),
        ("y[t] = u[t-10001]", "limit is 10,000"),
        ("y[t] = 2*u", "write u[t]"),
        ("y[t] = u[t] + w", "write w[t]"),
        ("y = u[t]", "write y[t]"),
        ("y[t] = U[t]", "Did you mean 'u'"),
        ("y[t] = y[t] + u[t]", "algebraic loop, y -> y"),
        ("y[t] = tahn(u[t])", "Did you mean 'tanh'"),
        ("y[t] = np.tanh(u[t])", "without a prefix"),
        ("y[t] = clip(u[t], 1)", "takes 3"),
        ("y[t] = tanh*u[t]", "is a function"),
        ("y[t] = 2 u[t]", "products with *"),
        ("y[t] = (u[t]", "never closed"),
        ("y[t] = lambda*u[t]", "write lambda_"),
        ("y[t] = u[t] if a else 0", "where("),
        ("y[t] = 0 < u[t] < 1", "two values at a time"),
        ("y[t] = u[t]*sin(t)", "time-invariant"),
        ("y[t] = u[t]*seeds", "another name"),
        ("y[t] = u[t]*9**9**9**9", "too large"),
        ("y[t] = u[t]*1e999", "too large"),
        ("y[t] = u[t]**1000000", "limit is 100"),
        ("y[t] = u[t] + 1/0", "divides by zero"),
        ("y[t] == u[t]", "one `=`"),
        ("u[t] = 2*r[t]", "already defined"),
        ("r[t] = 1", "the reference"),
        ("w_2[t] = w[t-1]", "white noise"),
        ("sigma_r = 2", "[sweep]"),
        ("y[t] = u[t].real", "Only arithmetic"),
        ("y[t] = 'text'", "Only arithmetic"),
        ("y[t] = [u[t]][0]", "Only arithmetic"),
        ("y[t] = 1j*u[t]", "Only arithmetic"),
        ("y[t] = u[t] % 2", "Only arithmetic"),
        ("y[t] = max(*u)", "takes 2"),
        ("y[t] = open('file')", "not a known function"),
        ("import os", "reserved word"),
    ],
)
def test_a_bad_equation_is_quoted_with_advice(equation, advice):
    with pytest.raises(InputError) as caught:
        build_system(equations=U + equation)
    assert f"`{equation}`" in str(caught.value)
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equations": "y[t] = r[t]"}, "must define u"),
        ({"equations": "# nothing"}, "must define u"),
        ({"equations": "u[t] = w[t]\ny[t] = r[t]"}, "does not depend on the reference"),
        ({"equations": "u[t] = r[t] - y[t]\ny[t] = x[t]\nx[t] = u[t]"}, "u -> x -> y -> u"),
        ({"equations": U + "y[t] = " + "abs(" * 60 + "u[t]" + ")" * 60}, "nests over 50"),
        ({"equations": U + "y[t] = " + "(" * 999 + "u[t]" + ")" * 999}, "In the equation"),
        ({"equations": U + "y[t] = " + "-" * 4900 + "u[t]"}, "split it"),
        ({"equations": U + "y[t] = u[t]" + "+a" * 3000}, "5,000 characters"),
        ({"equations": "#" * 10**6}, "50,000 characters"),
        ({"equations": "a = 1\n" * 201}, "limit is 200"),
        ({"equations": U + "y[t] = u[t]\x1b\0"}, "`y[t] = u[t]??`"),
        ({"equations": "u = r\ndy/dt = u[t-1]"}, "cannot hold a delay"),
        ({"equations": "u = r - y\ny = u + x\ndx/dt = u"}, "algebraic loop"),
        ({}, "exactly one"),
        ({"name": "nfir", "equations": U}, "exactly one"),
        ({"name": "dufing"}, "Did you mean 'duffing'"),
        ({"name": "nfir", "oversample": 4}, "only to differential"),
        ({"name": "duffing", "oversample": 0}, "`oversample`"),
        ({"name": "duffing", "hold": "bandlimited"}, "Did you mean 'band_limited'"),
    ],
)
def test_a_bad_system_is_refused(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_system(**keys)


@given(st.text("uyrwtd[]()+-*/=<,.01e #\n;", max_size=30))
def test_any_text_is_read_or_refused_in_words(text):
    try:
        assert "sigma_r" in build_system(equations=f"{U}y[t] = {text}").parameters
    except InputError as error:
        assert "equation" in str(error)


@given(
    st.recursive(
        st.sampled_from(["a", "u[t-1]", "b"]),
        lambda inner: st.builds(
            str.format,
            st.sampled_from(
                [f"({{}}) {op} ({{}})" for op in ("+", "-", "*", "/", "**", "<", "and", "or")]
                + ["-({})", "min({}, {})", "(-2)**({})", "({})*-0.5"]
            ),
            inner,
            inner,
        ),
        max_leaves=8,
    )
)
def test_the_normal_form_keeps_the_meaning(text):
    tokens = read_expression(text, continuous=False)
    assert read_expression(write_expression(tokens), continuous=False) == tokens


def test_identity_ignores_only_what_cannot_change_the_numbers():
    typed = "# loop\r\nu[t]=r[t]-(alpha*y[t]) ; y[ t ] = (u[t - 1]  # plant\r\n + u[t-2]*w[t]**2.0)"
    assert build_system(equations=typed).identity == build_system("nfir").identity
    assert build_system(equations=typed).is_unstable({"alpha": 0.3, "sigma_w": 1.5})
    other = build_system(equations=typed.replace("t-2", "t-3"))
    assert other.identity != build_system("nfir").identity
    assert not other.is_unstable({"alpha": 0.3, "sigma_w": 1.5})
    variants = [{}, {"hold": "zoh"}, {"oversample": 9}]
    assert len({str(build_system("duffing", **keys).identity) for keys in variants}) == 3


def test_parameters_are_the_remaining_names_and_the_noise_levels():
    system = build_system(equations=U + "k = 2*α\ny[t] = k*u[t] + w_a[t-1] + w[t]*sigma_r*pi")
    required = {"α": None, "sigma_w": None, "sigma_w_a": None}
    common = {"sigma_r": 1, "r_dc": 0, "sigma_nu": 0, "sigma_ny": 0, "rho_n": 0}
    assert system.parameters == required | common


def test_every_function_and_operator_agrees_with_numpy():
    terms = [f"{name}(x/2)" for name, arity in FUNCTIONS.items() if arity == 1] + ["atan2(x, -a)"]
    terms += ["min(x, 1.2, a)", "max(x, a)", "clip(x, 0.9, a)", "where(x > a, x, -x)"]
    terms += ["x**a", "x**-3", "x**5", "a**x", "x**0", "-x**2", "a/x/2", "sign(x - a)"]
    terms += ["(x < 1) - (x >= a)", "(x != x)", "(x == x)", "((x <= 1) or (x > a and x < 1.3))"]
    total = " + ".join(f"{weight}*({term})" for weight, term in enumerate(terms, 1))
    records = simulate(U + "y[t] = " + re.sub(r"\bx\b", "u[t]", total), a=1.1, r_dc=1, sigma_r=0.1)
    known = {name: getattr(np, name, None) for name in FUNCTIONS} | {"a": 1.1}
    known |= {"min": min, "max": max, "erf": special.erf, "atan2": np.arctan2}
    known |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
    expected = [eval(total, known, {"x": x}) for x in records.u[0].tolist()]
    assert records.y[0] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(("name", "ulps"), [("exp", 2), ("tanh", 4), ("sin", 3), ("cos", 3)])
def test_our_own_functions_are_accurate_over_the_whole_range(name, ulps):
    import numba

    ours = getattr(functions, f"{name}_")
    x = np.r_[np.linspace(0, 760, 50_001), np.geomspace(1e-300, 1e6, 50_000), np.inf, np.nan]
    x = np.r_[x, -x]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    found = numba.vectorize(lambda value: ours(value))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found(x), expected, rtol=ulps * 2.3e-16, atol=1e-323)


def test_long_lags_and_sums_in_any_order():
    taps = " + ".join(f"{lag}*x[t-{lag}]" for lag in [*range(1, 70), 600, 1500])
    records = simulate(f"y[t] = {taps}\nx[t] = k*u[t]\nk = a + 1\n{U}", samples=1000, a=1)
    response = np.zeros(1501)
    response[[*range(1, 70), 600, 1500]] = [*range(1, 70), 600, 1500]
    assert records.y[4] == pytest.approx(np.convolve(2 * records.u[4], response)[:2000], abs=1e-9)
