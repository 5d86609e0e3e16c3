"""Child processes that never outlive their parent.

A child reads its arguments from one line of its standard input, and stops when that pipe closes,
which the system sees to however the parent ends. It answers in lines of JSON.
"""

import contextlib
import json
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

from bci.core.errors import UserError
from bci.core.json import to_json
from bci.core.user_code import as_user_error

_GRACE_S = 5.0
_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Parent(NamedTuple):
    """What a child has of its parent: its request to stop, and a way to tell it things."""

    stop: threading.Event
    tell: Callable[..., None]


class Child:
    """Runs `module:function(parent, **arguments)`.

    Attributes:
        told: What it has told so far, and under `result` what the function returned.
    """

    def __init__(self, role: str, function: str, **arguments: Any) -> None:
        self.role = role
        self.told: dict[str, Any] = {}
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
        with contextlib.suppress(OSError):
            self._input.write(json.dumps(arguments).encode() + b"\n")
            self._input.flush()

    def check(self) -> None:
        """Raise the user's mistake that it ended on, or say that it died."""
        if "error" in self.told:
            raise UserError(self.told["error"])
        if not self._listener.is_alive() and "result" not in self.told:
            raise UserError(
                self.told.get("error")
                or f"The {self.role} process ended unexpectedly (status {self._process.wait()}). "
                "What was recorded is kept. If memory ran out, use fewer channels or a lower rate."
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
                    self.told |= json.loads(line)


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


def _be_child(function: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A user's decoder may print, so the answers get a descriptor of their own.
    answers = os.dup(1)
    os.dup2(2, 1)
    stop = threading.Event()

    def tell(**message: Any) -> None:
        with contextlib.suppress(OSError), open(answers, "wb", closefd=False) as pipe:
            pipe.write(b"\n" + json.dumps(to_json(message)).encode() + b"\n")

    def watch() -> None:
        os.read(0, 1)
        stop.set()
        time.sleep(_GRACE_S)
        os._exit(1)

    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    threading.Thread(target=watch, daemon=True).start()
    try:
        with as_user_error():
            tell(result=pkgutil.resolve_name(function)(Parent(stop, tell), **json.loads(line)))
    except UserError as error:
        tell(error=str(error))
    # All is written and closed. A fit may still be running in a thread, and is not waited for.
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    _be_child(sys.argv[1])
