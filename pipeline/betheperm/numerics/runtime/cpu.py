"""The CPU that kernels are compiled for, and how many doubles they keep in one vector register."""

import os

import llvmlite.binding
import numba

NARROW, WIDEST = 4, 8


def _features() -> str:
    """LLVM's list, such as "+avx2,-avx512f". NUMBA_CPU_FEATURES can name those of another CPU."""
    options = vars(numba.config)
    if options["CPU_FEATURES"] is not None:
        return str(options["CPU_FEATURES"])
    try:
        features = llvmlite.binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask this kind of CPU
        return ""
    if not options["ENABLE_AVX"]:
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())


def _chosen_width(features: str) -> int:
    """The width that suits the CPU, or that of BETHEPERM_LANES. Either works on any CPU."""
    asked = os.environ.get("BETHEPERM_LANES", "").strip()
    if not asked:
        return WIDEST if "+avx512f" in features.split(",") else NARROW
    if asked not in (str(NARROW), str(WIDEST)):
        raise ValueError(f"BETHEPERM_LANES must be {NARROW} or {WIDEST}, not {asked!r}")
    return int(asked)


_NAME = vars(numba.config)["CPU_NAME"] or llvmlite.binding.get_host_cpu_name()
_FEATURES = _features()

WIDTH = _chosen_width(_FEATURES)
# Everything about the machine that is compiled into a kernel.
TARGET = f"{llvmlite.binding.get_process_triple()} {_NAME} {_FEATURES} {WIDTH}"
