"""Tell the user why a first run waits."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bci.dsp.jit import watching_compiler
from experiments.common.importing import collector_paused

NOTICE = "Compiling for this machine. This happens once; later runs start sooner."


@contextmanager
def compiling_notice() -> Iterator[None]:
    """Print one line when the first kernel is compiled, if standard error is a terminal."""
    unsaid = [NOTICE] if sys.stderr and sys.stderr.isatty() else []

    @contextmanager
    def compiling() -> Iterator[None]:
        if unsaid:  # A progress bar takes over this stream, and shows the line above itself.
            print(unsaid.pop(), file=sys.stderr, flush=True)
        with collector_paused():
            yield

    with watching_compiler(compiling):
        yield
