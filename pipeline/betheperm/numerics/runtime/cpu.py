"""How many doubles the kernels keep in one vector register."""

import os

import llvmlite.binding
import numba

NARROW, WIDEST = 4, 8


def _has_avx512() -> bool:
    """Whether the CPU that Numba compiles for has AVX-512. NUMBA_CPU_FEATURES can name another."""
    options = vars(numba.config)
    if options["CPU_FEATURES"] is not None:
        return "+avx512f" in options["CPU_FEATURES"].split(",")
    try:
        features = llvmlite.binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask this kind of CPU
        return False
    return bool(options["ENABLE_AVX"] and features.get("avx512f"))


def _chosen_width() -> int:
    """The width that suits the CPU, or that of BETHEPERM_LANES. Either works on any CPU."""
    asked = os.environ.get("BETHEPERM_LANES", "").strip()
    if not asked:
        return WIDEST if _has_avx512() else NARROW
    if asked not in (str(NARROW), str(WIDEST)):
        raise ValueError(f"BETHEPERM_LANES must be {NARROW} or {WIDEST}, not {asked!r}")
    return int(asked)


WIDTH = _chosen_width()
