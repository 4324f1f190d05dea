"""Drawing matrices from an ensemble, each as a pure function of its sample number."""

import math
from functools import partial

import numpy as np

from betheperm.numerics.runtime.arguments import as_count, as_real, as_seed
from betheperm.numerics.runtime.arrays import Complexes, Floats
from betheperm.numerics.runtime.jit import kernel
from betheperm.numerics.runtime.threads import batches
from betheperm.numerics.sampling.ensembles import ENSEMBLES, Ensemble
from betheperm.numerics.sampling.philox import uniform_pairs
from betheperm.numerics.sampling.seeds import derive_key

_ENTRIES_PER_BATCH = 2**14


@kernel
def _sector_entries(uniforms: Floats, alpha: float, parts: Floats) -> None:
    """θ = √Exp(1) · exp(i Uniform[-α, α]): Definition 10 of the paper.

    uniforms : (2, entries), read. For the modulus, and for the argument.
    parts : (entries, 2), written. Re θ and Im θ.
    """
    for k in range(len(parts)):
        modulus = math.sqrt(-math.log(uniforms[0, k]))
        argument = alpha * (2 * uniforms[1, k] - 1)
        parts[k, 0] = modulus * math.cos(argument)
        parts[k, 1] = modulus * math.sin(argument)


def _draw(key: int, samples: range, rows: int, columns: int, alpha_over_pi: float) -> Complexes:
    uniforms = uniform_pairs(key, np.array(samples), rows * columns).reshape(2, -1)
    parts = np.empty((uniforms.shape[1], 2))
    _sector_entries(uniforms, math.pi * alpha_over_pi, parts)
    return parts.view(complex).reshape(len(samples), rows, columns)


def draw_matrices(name: str, n: int, parameter: float, seed: int, samples: range) -> Complexes:
    """These samples of an ensemble, from checked settings."""
    key = derive_key(seed, "matrices", name, parameter, n)
    matrices = np.empty((len(samples), n, n), complex)
    # In batches, since an ensemble may draw far more entries than it keeps.
    for batch in batches(len(samples), _ENTRIES_PER_BATCH / n**2):
        draw = partial(_draw, key, samples[batch])
        matrices[batch] = ENSEMBLES[name].build(draw, n, parameter)
    return matrices


def _parameter(name: str, ensemble: Ensemble, given: dict[str, float]) -> float:
    sweep = ensemble.sweep
    if set(given) != ({sweep.name} if sweep else set()):
        wanted = f"the one parameter {sweep.name}" if sweep else "no parameter"
        raise TypeError(f"the {name} ensemble takes {wanted}, not {sorted(given) or 'none'}")
    if sweep is None:
        return 0.0
    value = as_real(given[sweep.name], sweep.name) + 0.0  # -0.0 would name another stream
    if not sweep.low <= value <= sweep.high:
        raise ValueError(f"{sweep.name} must lie in [{sweep.low}, {sweep.high}], not {value}")
    return value


def sample_matrices(
    ensemble: str, n: int, samples: int, *, seed: int = 0, **parameter: float
) -> Complexes:
    """Draw random matrices: the same ones that a study with these settings draws.

    Parameters
    ----------
    ensemble : str
        - "sector": entries √Exp(1) · exp(i Uniform[-α, α]). It takes `alpha_over_pi`, from 0 to 1.
        - "complex_gaussian": standard complex Gaussian entries plus `mean`, from 0 to 1000.
        - "real_gaussian": standard real Gaussian entries.
        - "signs": entries ±1, with equal chances.
        - "haar": the corner of a Haar-random m × m unitary, where m is n times `modes_per_photon`,
          rounded. That is from 1 to 256.
    n : int
        The size of a matrix.
    samples : int
        How many matrices. Asking for more leaves the earlier ones as they are.
    seed : int, default 0
        Chooses the matrices. Other sizes and parameters get independent ones from the same seed.
    **parameter : float
        The ensemble's one parameter, if it has any.

    Returns
    -------
    ndarray, shape (samples, n, n)
        Complex, also for the real ensembles.

    Raises
    ------
    ValueError
        If the ensemble is unknown, or a setting is out of range.
    TypeError
        If the parameter is missing, or is not the ensemble's.

    Notes
    -----
    The sector distribution is D_α, Definition 10 of Zhou and Vontobel.

    Examples
    --------
    >>> sample_matrices("sector", 4, 100, alpha_over_pi=0.5).shape
    (100, 4, 4)
    """
    if ensemble not in ENSEMBLES:
        raise ValueError(f"ensemble must be one of {', '.join(ENSEMBLES)}, not {ensemble!r}")
    return draw_matrices(
        ensemble,
        as_count(n, "n"),
        _parameter(ensemble, ENSEMBLES[ensemble], parameter),
        as_seed(seed),
        range(as_count(samples, "samples", least=0)),
    )
