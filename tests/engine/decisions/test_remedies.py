"""Each remedy in a `reason` gives a verdict when it is followed."""

from dataclasses import replace

import numpy as np
import pytest
from known_systems import CASES, MODULATED, Case, dynamic, static

from bla_engine import Excitation, InputError, decide, multisine
from bla_engine.decisions import compare_levels, judge
from bla_engine.decisions.causes import EXPLANATIONS
from bla_engine.estimators.settings import Settings

LINEAR = CASES["linear, additive noise"]
SWAMPED, NOISY = static("", add=1, sigma_nu=30), static("", add=1, sigma_w=15)
LIMIT = "y[t] = 0.8*y[t-1] + 0.2*u[t-1] + w[t]; u[t] = clip(2*(r[t] - y[t]), -limit, limit)"
LIMITED = Case("", LIMIT, {"limit": 0.01, "sigma_w": 0.001})
NEAR_INSTABILITY = static("II", nfir=1, alpha=0.3, sigma_w=1.6)
ONE_PERIOD = replace(CASES["NFIR, σw = 0.75"], excitation=Excitation(periods=1))
RINGING = dynamic("I", mode=1, radius=0.999, stiff=3, sigma_w=1e-4, settings=Settings("robust"))
SQUARING = "u[t] = r[t] + 0.03*r[t]**2; y[t] = u[t-1] + w[t]"
HIGH_BAND = Case("", SQUARING, {"sigma_w": 1e-3, "sigma_nu": 1e-3}, Excitation(band=(0.2, 0.23)))
LEAKY = Case("", MODULATED, {"alpha": 0.3, "actuator": 0.2, "sigma_ny": 0.02})
TWO_LINES = replace(LINEAR, excitation=Excitation(lines=(3, 4)))


def changed(case, **parameters):
    return replace(case, parameters=case.parameters | parameters)


def decision_of(case, seeds, **options):
    levels = [case.summarise(sigma, range(seeds)) for sigma in case.levels]
    return judge(compare_levels(levels, case.levels, case.frequency, **options))


# The cause, the words of its remedy, and (case, seeds) before and after following them.
REMEDIES = [
    ("one_level", "two or more values", (replace(LINEAR, levels=(1.0,)), 16), (LINEAR, 16)),
    ("few_seeds", "at least 4", (LINEAR, 3), (LINEAR, 4)),
    ("few_lines", "Add lines", (TWO_LINES, 16), (LINEAR, 16)),
    ("weak_signal", "Raise sigma_r", (SWAMPED, 16), (replace(SWAMPED, levels=(50.0, 100.0)), 16)),
    (
        "heavy_tails",
        "Lower the noise",
        (NEAR_INSTABILITY, 100),
        (changed(NEAR_INSTABILITY, sigma_w=0.75), 100),
    ),
    ("imprecise", "Add seeds", (NOISY, 16), (NOISY, 1000)),
    ("imprecise", "raise sigma_r", (NOISY, 16), (replace(NOISY, levels=(10.0, 20.0)), 16)),
    ("close_levels", "factor 2", (replace(LINEAR, levels=(1.0, 1.05)), 16), (LINEAR, 16)),
    ("fixed_input", "widen that limit", (LIMITED, 16), (changed(LIMITED, limit=10), 16)),
    (
        "fixed_input",
        "at which u follows r",
        (LIMITED, 16),
        (replace(LIMITED, levels=(1e-3, 2e-3)), 100),
    ),
    ("no_noise_estimate", "two or more periods", (ONE_PERIOD, 32), (CASES["NFIR, σw = 0.75"], 32)),
    (
        "out_of_band",
        "Excite that band",
        (HIGH_BAND, 16),
        (replace(HIGH_BAND, excitation=Excitation()), 16),
    ),
    (
        "leakage",
        "Raise `samples`",
        (LEAKY, 32),
        (replace(LEAKY, excitation=Excitation(samples=16384)), 32),
    ),
    (
        "transient",
        "`settle`",
        (RINGING, 16),
        (replace(RINGING, excitation=Excitation(settle=24)), 16),
    ),
    ("transient", '"auto"', (RINGING, 16), (replace(RINGING, settings=Settings("auto")), 16)),
]


@pytest.mark.parametrize(
    ("cause", "words", "before", "after"), REMEDIES, ids=[row[1] for row in REMEDIES]
)
def test_following_the_remedy_gives_the_right_verdicts(cause, words, before, after):
    undecided, decided = decision_of(*before), decision_of(*after)
    assert undecided.cause == cause and words in undecided.reason
    assert ((decided.type_i, decided.type_ii), decided.cause) == (after[0].expected, None)


def test_equations_decide_what_leakage_hides():
    assert decision_of(LEAKY, 32, linear_plant=True).type_ii == "no"


def records(level, realisations, gain=1.0, noise=0.01):
    r = multisine(Excitation(), level, realisations, root_seed=int(level))
    u = np.tile(r, 2)
    return r, u, gain * u + np.random.default_rng(int(level)).normal(0, noise, u.shape)


def test_alternating_the_levels_tells_drift_from_type_i():
    one_after_another = decide([records(1, 1), records(2, 1, gain=1.02)])
    assert (one_after_another.type_i, one_after_another.cause) == ("undecided", "drift")
    warming = np.linspace(1, 1.02, 8)[:, None]
    assert decide([records(1, 4, warming[::2]), records(2, 4, warming[1::2])]).type_i == "no"


def test_four_realisations_tell_impulsive_noise_from_type_ii():
    single, four = (decide([records(1, n), records(2, n, noise=0.012)]) for n in (1, 4))
    assert (single.type_ii, single.cause) == ("undecided", "impulsive_noise")
    assert four.type_ii == "yes"


def test_four_realisations_tell_a_long_delay_from_distortion():
    def delayed(level, realisations):
        r, u, y = records(level, realisations)
        return r, u, np.roll(y, 700, axis=1) + u

    single, four = (decide([delayed(1, n), delayed(2, n)]) for n in (1, 4))
    assert (single.type_i, single.cause) == ("undecided", "few_realisations")
    assert four.type_i == "no"


def test_every_remedy_is_tried_here():
    assert {row[0] for row in REMEDIES} | {"drift", "impulsive_noise", "few_realisations"} == set(
        EXPLANATIONS
    )


def test_decide_states_bands_in_hertz_only_if_it_knows_the_rate():
    levels = [(r, u, y + 0.1 * u**3) for r, u, y in (records(1, 4), records(2, 4))]
    plain, in_hertz = decide(levels), decide(levels[::-1], fs=1000)
    assert plain.type_i == in_hertz.type_i == "yes"
    assert "cycles per sample" in plain.reason and "Hz" not in plain.reason
    band = np.array(plain.evidence["type_i"].band)
    assert in_hertz.evidence["type_i"].band == pytest.approx(1000 * band)


def test_decide_tells_which_output_is_nonlinear():
    def experiment(level):
        r = multisine(Excitation(samples=256, levels=(1, 1)), level, 8)
        u = np.tile(r, 2)
        y = np.stack([u[:, :, 0] + 0.5 * u[:, :, 1], np.tanh(u[:, :, 0]) - u[:, :, 1]], axis=2)
        return r, u, y + np.random.default_rng(level).normal(0, 0.01, y.shape)

    levels = [experiment(1), experiment(2)]
    assert [decide(levels, output=i).type_i for i in (0, 1)] == ["no", "yes"]
    with pytest.raises(InputError, match="choose `output`"):
        decide(levels)
