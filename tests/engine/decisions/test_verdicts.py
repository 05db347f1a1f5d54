from dataclasses import replace

import numpy as np
import pytest
from known_systems import CASES, MODULATED, Case, dynamic, static

from bla_engine import Excitation, InputError
from bla_engine.decisions import compare_levels, judge, judge_all, needs_more_seeds
from bla_engine.decisions.evidence import discovery_threshold
from bla_engine.errors import Caveat
from bla_engine.estimators.settings import Settings

LINEAR = CASES["linear, additive noise"]


def statistics(case, seeds=100, root=0, **options):
    levels = [case.summarise(sigma, range(seeds), root) for sigma in case.levels]
    return compare_levels(levels, case.levels, case.frequency, **options)


def questions(decision):
    return decision.bla_changes, decision.distortion_changes, decision.noise_inverse


def types(decision):
    return decision.type_i, decision.type_ii


@pytest.mark.parametrize(
    ("name", "answers"),
    [
        ("linear, additive noise", ("no", "no", "yes")),
        ("NFIR, σw = 0.75", ("no", "no", "no")),
        ("cubic", ("yes", "yes", "yes")),
        ("square", ("no", "yes", "yes")),
        ("u²w²", ("no", "yes", "no")),
    ],
)
def test_the_papers_three_questions(name, answers):
    assert questions(judge(statistics(CASES[name]))) == answers


@pytest.mark.parametrize(
    ("name", "answers", "why"),
    [
        ("u + 0.3·abs(u)", ("no", "no", "yes"), "Table I misses"),
        ("saturation in the loop, output noise", ("yes", "yes", "no"), "loop gain"),
    ],
)
def test_a_departure_from_the_literal_table_is_explained(name, answers, why):
    decision = judge(statistics(CASES[name]))
    assert (questions(decision), types(decision)) == (answers, ("yes", "no"))
    assert why in decision.reason


@pytest.mark.parametrize(
    ("case", "answer", "effect"),
    [
        # The BLA of u + c·u³ is 1 + 3cσ², here 1.003 and 1.012.
        (static("I", add=1, cubic=0.001), "bla_changes", 0.009 / 1.0075),
        # c·abs(u) has the rms c·σ·√(1 − 2/π) about its mean.
        (static("I", add=1, rectify=0.3), "type_i", 0.3 * np.sqrt(1 - 2 / np.pi)),
        # Noise that is proportional to the input doubles with it.
        (CASES["NFIR, σw = 0.75"], "type_ii", 1.0),
    ],
)
def test_effects_and_their_intervals_match_theory(case, answer, effect):
    evidence = judge(statistics(case)).evidence[answer]
    assert evidence.p_value < 1e-6
    assert evidence.effect == pytest.approx(effect, rel=0.1)
    assert evidence.interval[0] < effect < evidence.interval[1]
    assert evidence.interval[1] - evidence.interval[0] < effect


def test_an_effect_of_the_size_that_a_no_quotes_is_then_found():
    detectable = judge(statistics(static("", add=1), 16)).evidence["type_i"].detectable
    assert 0.005 < detectable < 0.05
    distorted = static("I", add=1, rectify=detectable / np.sqrt(1 - 2 / np.pi))
    found = judge_all([statistics(distorted, 16, root) for root in range(20)])
    assert sum(decision.type_i == "yes" for decision in found) >= 16


@pytest.mark.parametrize(
    ("name", "answer"),
    [("cubic in one narrow resonance", "type_i"), ("u·w in one narrow resonance", "type_ii")],
)
def test_a_change_in_one_resonance_is_found_there(name, answer):
    low, high = judge(statistics(CASES[name])).evidence[answer].band
    assert low <= 0.203 and high >= 0.197 and high - low < 0.07


def test_significance_and_smallest_effect_need_no_new_statistics():
    vector = statistics(static("I", add=1, rectify=0.05), 16)  # distortion of 3 %
    p_value = judge(vector).evidence["type_i"].p_value
    assert judge(vector, significance=2 * p_value).type_i == "yes"
    assert judge(vector, significance=p_value / 2).type_i != "yes"
    assert judge(vector, min_effect=0.01).type_i == "yes"
    assert judge(vector, min_effect=0.05).type_i == "no"


def test_the_discovery_threshold_is_that_of_benjamini_and_hochberg():
    p = np.array([0.9, 0.012, np.nan, 0.029, 0.5, 0.015])
    assert discovery_threshold(p, 0.05) == pytest.approx(0.03)
    assert discovery_threshold(np.array([0.5, 0.9]), 0.05) == pytest.approx(0.025)


def test_false_discovery_control_drops_a_marginal_yes_among_many_rows():
    marginal = statistics(static("I", add=1, rectify=0.05), 16)
    level = 2 * judge(marginal).evidence["type_i"].p_value
    rows = [marginal, *[statistics(LINEAR, 16)] * 9]
    assert judge_all(rows, significance=level)[0].type_i == "yes"
    assert judge_all(rows, significance=level, fdr=True)[0].type_i != "yes"


def test_one_seed_that_carries_the_variance_gives_no_verdict():
    loud = replace(LINEAR, parameters=LINEAR.parameters | {"sigma_w": 3.0})
    levels = [
        LINEAR.summarise(1.0, range(16)),
        LINEAR.summarise(2.0, range(15)) + loud.summarise(2.0, range(15, 16)),
    ]
    decision = judge(compare_levels(levels, (1, 2), LINEAR.frequency))
    assert types(decision) == ("undecided", "undecided")
    assert decision.cause == "heavy_tails"


def test_a_gain_that_wanders_between_records_is_not_distortion():
    decision = judge(statistics(CASES["slowly wandering gain"]))
    assert types(decision) == ("no", "yes")
    assert "drifts" in decision.reason


@pytest.mark.parametrize("seeds", [16, 100])
def test_noise_that_enters_before_u_is_not_the_plants(seeds):
    noisy_actuator = Case("", MODULATED, {"alpha": 0.3, "actuator": 0.2, "sigma_ny": 0.1})
    assert types(judge(statistics(noisy_actuator, seeds))) == ("no", "no")


@pytest.mark.parametrize("method", ["robust", "robust_lpm", "fast", "fast_lrm", "robust_lrm"])
def test_every_method_gives_the_same_verdicts(method):
    setup = {
        "settings": Settings(method),
        "excitation": Excitation(samples=256, settle=1, detection_group=4),
    }
    for name in ("linear, additive noise", "square", "NFIR, σw = 0.75"):
        case = replace(CASES[name], **setup)
        assert types(judge(statistics(case, 32))) == case.expected, name


def test_units_and_the_order_of_levels_do_not_matter():
    case = CASES["cubic"]
    low, high = (case.summarise(sigma, range(16)) for sigma in case.levels)
    np.testing.assert_allclose(
        compare_levels([high, low], (2e-3, 1e-3), case.frequency),
        compare_levels([low, high], (1, 2), case.frequency),
        rtol=1e-9,
        atol=1e-9,
    )


def test_three_levels_far_apart_clear_a_linear_system():
    case = dynamic("", direct=1, mode=1, alpha=0.1, levels=(0.1, 1.0, 30.0))
    assert types(judge(statistics(case))) == ("no", "no")


@pytest.mark.parametrize(
    "options",
    [{"significance": 0}, {"significance": 1}, {"min_effect": -1}, {"min_effect": np.nan}],
)
def test_bad_criteria_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        judge(statistics(LINEAR, 4), **options)


def test_a_bare_change_of_gain_between_single_records_may_be_drift():
    cold, warm = (dynamic("", direct=gain, sigma_w=0.003) for gain in (1.0, 1.02))
    for seeds, verdict in ((1, "undecided"), (8, "yes")):
        levels = [cold.summarise(1.0, range(seeds)), warm.summarise(2.0, range(seeds))]
        decision = judge(compare_levels(levels, (1, 2), cold.frequency, measured=True))
        assert (decision.bla_changes, decision.type_i) == ("yes", verdict)
        assert ("drifted" in decision.reason) == (verdict == "undecided")


def test_more_seeds_keep_sharpening_a_no_on_the_papers_example():
    case, bounds = replace(CASES["NFIR, σw = 0.75"], settings=Settings("fast_lpm")), []
    for seeds in (100, 1600, 25600):
        decision = judge(statistics(case, seeds))
        assert types(decision) == ("no", "yes")
        bounds.append(decision.evidence["type_i"].detectable)
    assert bounds[2] < 0.06 and bounds[2] < 0.7 * bounds[1] < 0.5 * bounds[0]


def test_few_realisations_do_not_claim_to_rule_out_a_narrow_effect():
    case = replace(CASES["cubic in one narrow resonance"], settings=Settings("fast_lpm"))
    true_effect = judge(statistics(case, 400)).evidence["bla_changes"].effect
    for root in range(5):
        decision = judge(statistics(case, 1, root, measured=True))
        assert decision.type_i != "no" or decision.evidence["type_i"].detectable > true_effect


def test_repeated_looks_share_one_chance_of_a_false_yes():
    case = static("I", add=1, rectify=0.05)
    once, often = (judge(statistics(case, 16, looks=n)).evidence["type_i"] for n in (1, 8))
    assert often.p_value == pytest.approx(8 * once.p_value)
    assert often.detectable > once.detectable


@pytest.mark.parametrize("proof", [{"linear_plant": True}, {"can_interact": False}])
def test_what_the_equations_prove_overrules_the_records(proof):
    decision = judge(statistics(CASES["u²w²"], 16, **proof))
    assert types(decision) == ("no" if "linear_plant" in proof else "yes", "no")
    assert decision.noise_inverse == "no"


@pytest.mark.parametrize("flag", ["ALIASING", "FROZEN_NOISE", "IRREPRODUCIBLE", "ARTEFACT"])
def test_records_that_are_at_fault_give_no_yes(flag):
    case = CASES["u²w²"]
    levels = [replace(case.summarise(s, range(16)), caveats=Caveat[flag]) for s in case.levels]
    decision = judge(compare_levels(levels, case.levels, case.frequency))
    assert (types(decision), decision.cause) == (("undecided", "undecided"), flag.lower())
    assert Caveat[flag].messages()[0] in decision.reason
    assert not needs_more_seeds(decision, 0.01)


def test_seeds_are_asked_for_until_the_no_is_sharp_enough():
    decision = judge(statistics(LINEAR, 16))
    coarsest = max(decision.evidence[name].detectable for name in ("type_i", "type_ii"))
    assert needs_more_seeds(decision, 0.99 * coarsest)
    assert not needs_more_seeds(decision, 1.01 * coarsest)
    assert needs_more_seeds(judge(statistics(LINEAR, 3)), 1.0)
