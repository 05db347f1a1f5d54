import numpy as np
import pytest

from bla_engine.errors import Caveat, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.excitation.synthesis import multisine
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems.base import COMMON_PARAMETERS, Response, System

LEVELS = (1.0, 0.5, 2.0)
DESIGN = Excitation(samples=1000, band=(0.0, 0.4), levels=LEVELS)


class Wires(System):
    """Passes three references to the inputs, and leaves two outputs at zero."""

    parameters = COMMON_PARAMETERS
    references, inputs, outputs = ("r1", "r2", "r3"), ("u1", "u2", "u3"), ("y1", "y2")

    def respond(self, realisations):
        u = np.tile(realisations.reference(), realisations.excitation.periods)
        return Response(u, np.zeros_like(u[:, :2]), realisations.seeds == 4, Caveat(0))


@pytest.mark.parametrize("samples", [256, 1000])
def test_a_multisine_is_the_one_that_generator_files_have_always_held(samples):
    design = Excitation(samples=samples, harmonics="odd")
    rng = np.random.default_rng([7, 2, int(np.float64(0.3).view(np.uint64))])
    spectrum = np.zeros(samples // 2 + 1, complex)
    phases = rng.uniform(0, 2 * np.pi, len(design.excited))
    spectrum[design.excited] = design.amplitudes * np.exp(1j * phases)
    r = np.fft.irfft(spectrum, samples)
    np.testing.assert_array_equal(multisine(design, 0.3, 3, 7)[2], r * (0.3 / r.std()))


@pytest.mark.parametrize("simulated", [False, True])
def test_several_inputs_get_full_orthogonal_multisines_at_their_levels(simulated):
    if simulated:
        r = Experiment(Wires(), DESIGN).reference({"sigma_r": 0.1}, range(2))
    else:
        r = multisine(DESIGN, 0.1, 2)
    np.testing.assert_allclose(r.std(axis=-1), np.tile(LEVELS, (2, 3, 1)) * 0.1)
    R = np.fft.rfft(r)[..., DESIGN.excited]
    T = R / abs(R) / np.sqrt(3)
    products = np.einsum("meif,mejf->mfij", T, T.conj())
    np.testing.assert_allclose(products, np.broadcast_to(np.eye(3), products.shape), atol=1e-12)
    # Phase differences between experiments, inputs and realisations all vary from line to line.
    for other in (T[0, 1, 0], T[0, 0, 1], T[1, 0, 0]):
        assert abs(np.mean(T[0, 0, 0] / other)) < 3 / np.sqrt(400)


def test_records_with_channels_are_per_seed_and_the_same_in_any_batch():
    experiment, point = Experiment(Wires(), DESIGN), {"sigma_nu": 0.1, "sigma_ny": 0.1}
    records, later = (experiment.simulate(point, seeds) for seeds in (range(3), range(2, 3)))
    assert records.u.shape == (3, 3, 3, 2000)
    assert records.diverged.tolist() == [False, True, False]
    for name in "Ruy":
        np.testing.assert_array_equal(getattr(records, name)[2:], getattr(later, name))


def test_measurement_noise_is_correlated_only_within_a_pair_of_channels():
    experiment = Experiment(Wires(), DESIGN)
    records = experiment.simulate({"sigma_nu": 1.0, "sigma_ny": 1.0, "rho_n": 0.6}, range(1))
    noise_u = records.u - np.tile(
        experiment.reference({"sigma_nu": 1.0, "sigma_ny": 1.0, "rho_n": 0.6}, range(1)), 2
    )
    noise = np.concatenate([noise_u, records.y], axis=2).reshape(15, -1)
    expected = np.eye(5) + 0.6 * (np.eye(5, k=3) + np.eye(5, k=-3))
    np.testing.assert_allclose(np.cov(noise), np.kron(np.eye(3), expected), atol=0.12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Excitation(levels=[1, 0]), "silent input"),
        (lambda: Excitation(levels=2), "one number per input"),
        (lambda: Experiment(Wires(), Excitation(levels=[1, 2])), "has 3, not 2"),
        (lambda: Experiment(Wires(), Excitation(kind="periodic_noise")), "orthogonal multisines"),
        (lambda: multisine(Excitation(kind="periodic_noise")), "kind"),
        (lambda: multisine(DESIGN, [0.1, 0.2]), "one finite rms"),
        (lambda: multisine(DESIGN, seeds=0), "number of realisations"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
