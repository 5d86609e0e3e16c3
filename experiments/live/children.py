"""Child processes that never outlive their parent.

A child reads its arguments from the first line of its standard input, and messages from the others.
It stops when that pipe closes, which the system sees to however the parent ends. It answers in
lines of JSON. Unlike a stream, a pipe cannot be written to by any other program.
"""

import contextlib
import json
import logging
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

from bci.core.errors import UserError
from bci.core.json import to_json
from bci.core.user_code import as_user_error
from bci.core.warnings import warning_kind
from bci.dsp.jit import compiling, watching_compiler
from experiments.common.importing import import_frozen

_GRACE_S = 5.0
_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Parent(NamedTuple):
    """What a child has of its parent: its request to stop, a way to tell it, and its messages."""

    stop: threading.Event
    tell: Callable[..., None]
    messages: deque[Any]


class Child:
    """Runs `module:function(parent, **arguments)`.

    Attributes:
        told: What it has told so far, and under `result` what the function returned.
        messages: What it has told as `message`, in order.
    """

    def __init__(self, role: str, function: str, **arguments: Any) -> None:
        self.role = role
        self.told: dict[str, Any] = {}
        self.messages: deque[Any] = deque()
        # -P keeps the working folder, which may have an `experiments` of its own, off the path.
        # A session of its own keeps Ctrl-C for the parent, which stops its children in order.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, function],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=dict.fromkeys(_THREAD_POOLS, "1") | dict(os.environ),
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._input = self._process.stdin
        self._listener = threading.Thread(target=self._listen, args=[self._process.stdout])
        self._listener.start()
        self.send(arguments)

    def send(self, message: object) -> None:
        """Give it a message, unless it has ended."""
        with contextlib.suppress(OSError, ValueError):
            self._input.write(json.dumps(message).encode() + b"\n")
            self._input.flush()

    def check(self) -> None:
        """Raise the user's mistake that it ended on, or say that it died."""
        if "error" in self.told:
            raise UserError(self.told["error"])
        if not self._listener.is_alive() and "result" not in self.told:
            raise UserError(
                self.told.get("error")
                or f"The {self.role} process ended unexpectedly (status {self._process.wait()}). "
                "If memory ran out, use fewer channels or a lower rate."
            )

    def ask_to_stop(self) -> None:
        """Close its pipe."""
        with contextlib.suppress(OSError):
            self._input.close()

    def stop(self) -> None:
        """Stop it and wait; by force if it does not answer."""
        self.ask_to_stop()
        try:
            self._process.wait(2 * _GRACE_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()
        self._listener.join()

    def _listen(self, output: IO[bytes]) -> None:
        with output:
            for line in output:
                # Whatever Python prints as it starts is not for us.
                with contextlib.suppress(ValueError, TypeError):
                    self._take(dict(json.loads(line)))

    def _take(self, told: dict[str, Any]) -> None:
        if "message" in told:
            self.messages.append(told["message"])
        elif "warning" in told:
            logging.getLogger(__name__).warning("%s", told["warning"])
        elif "compiling" in told:
            with compiling():  # The terminal is the parent's, which says so once for all.
                pass
        else:
            self.told |= told


@contextlib.contextmanager
def children() -> Iterator[Callable[..., Child]]:
    """Yield a function that starts a `Child`. On leaving, all are stopped."""
    started: list[Child] = []
    with contextlib.ExitStack() as stack:

        def start(role: str, function: str, **arguments: Any) -> Child:
            started.append(child := Child(role, function, **arguments))
            stack.callback(child.stop)
            return child

        try:
            yield start
        finally:
            for child in started:
                child.ask_to_stop()


class _Forwarder(logging.Handler):
    """Hands the first warning of each kind to the parent, for its terminal and its report."""

    def __init__(self, tell: Callable[..., None]) -> None:
        super().__init__(logging.WARNING)
        self._tell, self._kinds = tell, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if (kind := warning_kind(record)) not in self._kinds:
            self._kinds.add(kind)
            self._tell(warning=record.getMessage())


def _be_child(function: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A user's decoder may print, so the answers get a descriptor of their own.
    answers = os.dup(1)
    os.dup2(2, 1)
    stop, telling = threading.Event(), threading.Lock()
    messages: deque[Any] = deque()

    def tell(**message: Any) -> None:
        with telling, contextlib.suppress(OSError), open(answers, "wb", closefd=False) as pipe:
            pipe.write(b"\n" + json.dumps(to_json(message)).encode() + b"\n")

    def watch() -> None:
        while (line := sys.stdin.buffer.readline()).endswith(b"\n"):
            messages.append(json.loads(line))
        stop.set()
        time.sleep(_GRACE_S)
        os._exit(1)

    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    logging.getLogger().addHandler(_Forwarder(tell))
    threading.Thread(target=watch, daemon=True).start()

    @contextlib.contextmanager
    def tell_of_compiling() -> Iterator[None]:
        tell(compiling=True)
        yield

    try:
        with as_user_error(), watching_compiler(tell_of_compiling):
            import_frozen(function.partition(":")[0])
            tell(
                result=pkgutil.resolve_name(function)(
                    Parent(stop, tell, messages), **json.loads(line)
                )
            )
    except UserError as error:
        tell(error=str(error))
    # All is written and closed. A fit may still be running in a thread, and is not waited for.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    _be_child(sys.argv[1])
