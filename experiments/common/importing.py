"""Keep the garbage collector out of imports and compiling, where it finds little to free."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

# The system takes the memory back at exit, so a last search of it would only delay the prompt.
atexit.register(gc.freeze)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Collect no garbage meanwhile."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def import_frozen(name: str) -> ModuleType:
    """Import a module. Its libraries live until exit, so the garbage collector skips them."""
    if name not in sys.modules and gc.isenabled():
        with collector_paused():
            importlib.import_module(name)
            gc.freeze()
    return importlib.import_module(name)
