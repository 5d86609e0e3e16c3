"""How every sample-by-sample kernel is compiled.

A first run waits for the compiler. So a kernel keeps to loops over arrays that its caller made:
allocation, array expressions and `np.linalg` each take longer to compile than most whole loops.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from operator import attrgetter
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Watcher = Callable[[], AbstractContextManager[object]]

# Fused multiply-add only: full fastmath would drop NaN tests and reorder sums between blocks.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_watchers: list[_Watcher] = []


class _Kernel:
    """Stands for numba's dispatcher, so that a run which calls no kernel never imports numba."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        functools.update_wrapper(self, function)
        # numba reads these two to inline a function.
        self.py_func, self.targetoptions = function, _OPTIONS | options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        _listen()
        try:
            return numba.njit(cache=True, **self.targetoptions)(self.py_func)
        except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
            return numba.njit(**self.targetoptions)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_

    # A method in between would add a tenth to the cost of a small block.
    __call__ = property(attrgetter("_dispatcher"))


class _InlineKernel(_Kernel):
    __call__ = property(attrgetter("py_func"))


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return cast(_Function, _Kernel(function))


def loop_kernel(function: _Function) -> _Function:
    """A kernel that makes no array. Without reference counts it compiles a tenth quicker."""
    return cast(_Function, _Kernel(function, _nrt=False))


def inline_kernel(function: _Function) -> _Function:
    """Compile into each calling kernel, which spares passing arrays. Python runs it uncompiled."""
    return cast(_Function, _InlineKernel(function, inline="always"))


@contextmanager
def watching_compiler(watcher: _Watcher) -> Iterator[None]:
    """Compile inside `with watcher():`, on the compiling thread. A cached kernel enters none."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextmanager
def compiling() -> Iterator[None]:
    """Enter every watcher."""
    with ExitStack() as entered:
        for watcher in _watchers:
            entered.enter_context(watcher())
        yield


@functools.cache
def _listen() -> None:
    from numba.core import event

    class Listener(event.Listener):
        # numba compiles under one lock, and a kernel's callees inside it.
        depth, entered = 0, ExitStack()

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                self.entered.enter_context(compiling())

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if not self.depth:
                self.entered.close()

    event.register("numba:compile", Listener())
