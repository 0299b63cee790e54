"""The kernel of `qlib run`, which spares itself some seconds of imports that it would never use."""

import gc
import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from threading import Thread
from types import ModuleType
from typing import Any

_ALWAYS_NEEDED = ("pandas", "scipy.fft", "matplotlib.figure")
_SELDOM_NEEDED = ("scipy.interpolate", "numpy.f2py", "fontTools.subset")


class _Deferred(ModuleType):
    """Stands for a module until something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":  # tools ask every module for such names
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def _put(name: str, module: ModuleType) -> None:
    package, _, own = name.rpartition(".")
    setattr(import_module(package), own, sys.modules.setdefault(name, module))


def spare_imports() -> None:
    """Keep out the debugger and the completer, and what libraries load in passing."""
    sys.modules.update(debugpy=None, jedi=None)  # type: ignore[call-overload]
    for name in _SELDOM_NEEDED:
        _put(name, _Deferred(name))
    # This package's own file only offers PPSD, which brings in pyplot and much of SciPy.
    if spec := find_spec("obspy.signal"):
        _put(spec.name, module_from_spec(spec))


def _import_ahead() -> None:
    try:
        for name in _ALWAYS_NEEDED:
            import_module(name)
    finally:
        gc.freeze()  # modules make many objects and no garbage, so they need no looking through
        gc.set_threshold(100_000)
        gc.enable()


def main() -> None:
    gc.disable()
    spare_imports()
    app = import_module("ipykernel.kernelapp").IPKernelApp.instance()
    app.initialize()
    # The handshake with the launcher is mostly waiting. No cell starts until these imports end.
    ahead = Thread(target=_import_ahead, daemon=True)
    ahead.start()
    app.shell.events.register("pre_execute", lambda: ahead.join())
    app.start()


if __name__ == "__main__":
    main()
