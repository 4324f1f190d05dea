"""Permanents of complex matrices and their Bethe approximations.

The names in `__all__`, and those of `betheperm.theory`, are the whole public interface.
"""

from importlib.metadata import version

import lazy_loader

__version__ = version("betheperm")

# __init__.pyi lists the exports. Each loads on first use, so that commands start without Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
