"""The `sample` stage: matrices from an ensemble."""

from typing import Any

from numpy.typing import NDArray

from betheperm.numerics.sampling.drawing import draw_matrices


def compute(
    theta: NDArray[Any] | None, n: int, value: float, samples: range, settings: dict[str, Any]
) -> dict[str, NDArray[Any]]:
    if theta is None:  # otherwise they come from the user's file
        theta = draw_matrices(settings["ensemble"], n, value, settings["seed"], samples)
    return {"theta": theta}
