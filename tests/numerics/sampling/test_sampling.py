import itertools
import math

import numpy as np
import pytest
import scipy.stats

from betheperm import sample_matrices
from betheperm.numerics.sampling.drawing import draw_matrices
from betheperm.numerics.sampling.ensembles import ENSEMBLES
from betheperm.numerics.sampling.philox import philox, uniform_pairs


@pytest.mark.parametrize(
    ("key", "sample", "position", "expected"),
    [  # Random123's known answers for Philox4x32-10
        (0, 0, 0, (0xE169C58D6627E8D5, 0x9B00DBD8BC57AC4C)),
        (2**64 - 1, 2**64 - 1, 2**64 - 1, (0x41C83B0E408F276D, 0x6D5451FDA20BC7C6)),
        (
            0x299F31D0A4093822,
            0x0370734413198A2E,
            0x85A308D3243F6A88,
            (0x94FDCCEBD16CFE09, 0x24126EA15001E420),
        ),
    ],
)
def test_philox_known_answers(key, sample, position, expected):
    assert philox(*map(np.uint64, (key, sample, position))) == expected


def test_compiled_generator_is_philox():
    bits = philox(*map(np.uint64, (2**63 + 5, 7, 10)))
    assert uniform_pairs(2**63 + 5, 7, 11)[:, 0, 10] == pytest.approx(
        [b / 2**64 for b in bits], abs=1e-15
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("sector", alpha) for alpha in (0.0, 0.3, 0.75, 1.0)),
        ("real_gaussian", 0.0),
        ("signs", 0.0),
        ("complex_gaussian", 0.7),
    ],
)
def test_entries_have_the_stated_moments(name, value):
    entries = draw_matrices(name, 10, value, 0, range(1000)).ravel()
    for p, q in itertools.product(range(3), repeat=2):
        terms = entries**p * entries.conj() ** q
        error = 4.5 * terms.std() / math.sqrt(terms.size) + 1e-12
        assert abs(terms.mean() - complex(ENSEMBLES[name].moment(p, q, value))) < error
    assert abs(np.corrcoef(entries.real[1:], entries.real[:-1])[0, 1]) < 4.5 / math.sqrt(
        entries.size
    )


def test_sector_distribution():
    entries = sample_matrices("sector", 5, 400, alpha_over_pi=0.4).ravel()
    assert scipy.stats.kstest(abs(entries) ** 2, "expon").pvalue > 1e-4
    assert scipy.stats.kstest(np.angle(entries) / np.pi, "uniform", (-0.4, 0.8)).pvalue > 1e-4


@pytest.mark.slow
def test_haar_submatrices():
    whole = sample_matrices("haar", 6, 3000, modes_per_photon=1)
    assert whole @ whole.conj().swapaxes(1, 2) == pytest.approx(np.tile(np.eye(6), (3000, 1, 1)))
    # E |tr U|² = 1 fails if the phases are biased, as those of a plain QR are.
    assert np.mean(abs(np.trace(whole, axis1=1, axis2=2)) ** 2) == pytest.approx(1, abs=0.09)
    corner = sample_matrices("haar", 3, 3000, modes_per_photon=4)
    assert scipy.stats.kstest(abs(corner[:, 2, 1]) ** 2, "beta", (1, 11)).pvalue > 1e-4


@pytest.mark.parametrize("name", ENSEMBLES)
def test_a_sample_depends_on_its_number_alone(name):
    many = draw_matrices(name, 7, 1.0, 3, range(700))
    for part in (range(1), range(333, 336), range(699, 700)):
        assert np.array_equal(many[part], draw_matrices(name, 7, 1.0, 3, part))
    assert not np.array_equal(many[0], draw_matrices(name, 7, 1.0, 4, range(1))[0])


def test_bad_arguments():
    with pytest.raises(ValueError, match="ensemble must be one of"):
        sample_matrices("wigner", 2, 1)
    with pytest.raises(TypeError, match="alpha_over_pi"):
        sample_matrices("sector", 2, 1, alpha=1)
    with pytest.raises(ValueError, match="alpha_over_pi"):
        sample_matrices("sector", 2, 1, alpha_over_pi=3.14)
