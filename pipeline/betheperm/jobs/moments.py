"""The exact second moments of an ensemble at each swept value."""

from betheperm.numerics.sampling.ensembles import ENSEMBLES
from betheperm.theory.entry_moments import moments_from
from betheperm.theory.second_moments import log_iid_second_moments


def second_moments(ensemble: str, n: int, values: tuple[float, ...]) -> dict[str, list[float]]:
    """ln E Z² and ln E Z_B,2² at each swept value, by their keys in theory.json."""
    moment = ENSEMBLES[ensemble].moment
    assert moment is not None
    logs = [log_iid_second_moments(n, moments_from(moment, value)) for value in values]
    return {"log_e_z2": [z for z, _ in logs], "log_e_zb2_2": [cover for _, cover in logs]}
