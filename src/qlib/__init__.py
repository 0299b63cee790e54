"""Seismic attenuation (Q) and site response from a folder of recordings.

The names in ``__all__`` here, in `qlib.plot` and in `qlib.published` are the public API.
Everything else may change.
"""

import lazy_loader

from qlib.core import paths as _paths  # noqa: F401 (it notes the state of the source, for the cache)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
