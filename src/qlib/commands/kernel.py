"""The kernel of `qlib run`, which spares itself some seconds of imports that it would never use."""

import gc
import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from threading import Thread
from types import ModuleType
from typing import Any

_ALWAYS_NEEDED = ("pandas", "scipy.fft", "matplotlib.figure")


class _Deferred(ModuleType):
    """Stands for a module until something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":  # tools ask every module for such names
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def spare_imports() -> None:
    """Keep out the debugger and the completer, and what ObsPy loads to evaluate one response."""
    sys.modules.update(debugpy=None, jedi=None)  # type: ignore[call-overload]
    sys.modules.setdefault("scipy.interpolate", _Deferred("scipy.interpolate"))
    # This package's own file only offers PPSD, which brings in pyplot and much of SciPy.
    if "obspy.signal" not in sys.modules and (spec := find_spec("obspy.signal")):
        vars(sys.modules["obspy"])["signal"] = sys.modules[spec.name] = module_from_spec(spec)


if __name__ == "__main__":
    gc.set_threshold(100_000)
    spare_imports()
    app = import_module("ipykernel.kernelapp").IPKernelApp.instance()
    app.initialize()
    # The handshake with the launcher is mostly waiting. No cell starts until these imports end.
    ahead = Thread(target=lambda: [import_module(name) for name in _ALWAYS_NEEDED], daemon=True)
    ahead.start()
    app.shell.events.register("pre_execute", lambda: ahead.join())
    app.start()
