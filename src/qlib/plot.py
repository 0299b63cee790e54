"""Figures. Each function returns a matplotlib Figure that carries its evidence label."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("qlib", __file__)
