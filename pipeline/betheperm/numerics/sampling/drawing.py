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


@kernel
def _sector_entries(uniforms: Floats, alpha: float, parts: Floats) -> None:
    """θ = √Exp(1) · exp(i Uniform[-α, α])."""
    for k in range(parts.shape[0]):
        radius, angle = math.sqrt(-math.log(uniforms[0, k])), alpha * (2 * uniforms[1, k] - 1)
        parts[k, 0], parts[k, 1] = radius * math.cos(angle), radius * math.sin(angle)


def _draw(key: int, samples: range, rows: int, columns: int, alpha_over_pi: float) -> Complexes:
    uniforms = uniform_pairs(key, np.array(samples), rows * columns).reshape(2, -1)
    parts = np.empty((uniforms.shape[1], 2))
    _sector_entries(uniforms, math.pi * alpha_over_pi, parts)
    return parts.view(complex).reshape(len(samples), rows, columns)


def draw_matrices(name: str, n: int, parameter: float, seed: int, samples: range) -> Complexes:
    key = derive_key(seed, "matrices", name, parameter, n)
    matrices = np.empty((len(samples), n, n), complex)
    # In batches, since an ensemble may draw far more entries than it keeps.
    for batch in batches(len(samples), 2**14 / n**2):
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
    value = as_real(given[sweep.name], sweep.name) + 0.0
    if not sweep.low <= value <= sweep.high:
        raise ValueError(f"{sweep.name} must lie in [{sweep.low}, {sweep.high}], not {value}")
    return value


def sample_matrices(
    ensemble: str, n: int, samples: int, *, seed: int = 0, **parameter: float
) -> Complexes:
    """A stack (samples, n, n): the same matrices that a study with these settings draws.

    "sector" takes `alpha_over_pi`, "complex_gaussian" takes `mean`, and "haar" takes
    `modes_per_photon`. "real_gaussian" and "signs" take no parameter.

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
