"""A Bokeh server on 127.0.0.1, and the news that its pages show."""

import asyncio
import json
import logging
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.core.validation import silence
from bokeh.core.validation.warnings import MISSING_RENDERERS
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from bci.core.errors import UserError
from bci.core.header import Header
from bci.online.bus import Bus, pull_texts
from bci.online.names import Names
from bci.online.page.views import OperatorView, ParticipantView

_ADDRESS = "127.0.0.1"
_POLL_S = 0.02
_N_KEPT_STATUSES = 50
_SILENCE_S = 3.0


class News:
    """The latest status and screen. A browser that is slow skips what it has missed."""

    def __init__(self, bus: Bus, names: Names, noise_nv_rthz: float | None) -> None:
        self.name = names.signal
        self.status: dict[str, Any] = {"state": "waiting"}
        self.screen: dict[str, Any] | None = None
        self.layout: dict[str, Any] | None = None
        self.traces: deque[tuple[int, list[Any]]] = deque(maxlen=_N_KEPT_STATUSES)
        self.n_statuses = 0
        self.noise_nv_rthz = noise_nv_rthz
        self._bus, self._heard_s = bus, bus.now()
        self._statuses = bus.inlet(names.of("status"), strict=False)
        self._screens = bus.inlet(names.of("screen"), strict=False)
        self._noise = bus.outlet(Header.of_text(names.noise))
        self._noise_is_unsent = False

    def poll(self) -> None:
        """Take in what has arrived, and send a setting that has found its reader."""
        for _, text in pull_texts(self._statuses):
            self.status, self._heard_s = json.loads(text), self._bus.now()
            self.layout = self.status.get("layout", self.layout)
            self.n_statuses += 1
            self.traces.append((self.n_statuses, self.status.get("traces_uv", [])))
        if self.n_statuses and self._bus.now() - self._heard_s > _SILENCE_S:
            self.status["state"] = "no decoder"
        for _, text in pull_texts(self._screens)[-1:]:
            self.screen = json.loads(text)
        if self._noise_is_unsent and self._noise.has_readers():
            self._noise.push([[f"{self.noise_nv_rthz:g}"]], self._bus.now())
            self._noise_is_unsent = False

    def set_noise(self, noise_nv_rthz: float) -> None:
        """Ask a simulated source for this much added noise."""
        self.noise_nv_rthz, self._noise_is_unsent = noise_nv_rthz, True


def serve(news: News, port: int, announce: Callable[[str], None], stop: threading.Event) -> None:
    """Serve the operator's page and `/participant` until `stop` is set. Port 0 takes a free one."""
    try:
        sockets = bind_sockets(port, _ADDRESS)
    except OSError as error:
        raise UserError(
            f"Cannot serve the page on port {port}: {error.strerror}. Choose another with "
            "page.port, or 0 for any free one."
        ) from error
    port = sockets[0].getsockname()[1]
    # Whatever the environment says, scripts come from this server and never from the internet.
    settings.resources.set_value("server")
    silence(MISSING_RENDERERS)  # The plots are empty until the signal comes.
    for chatty in ("tornado.access", "bokeh.server"):  # A tab that closes is no news.
        logging.getLogger(chatty).setLevel(logging.ERROR)

    async def run() -> None:
        views = {"/": OperatorView, "/participant": ParticipantView}
        application = BokehTornado(
            {path: Application(FunctionHandler(partial(a, news))) for path, a in views.items()},
            extra_websocket_origins=[f"{_ADDRESS}:{port}", f"localhost:{port}"],
        )
        http = HTTPServer(application)
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), application, http)
        server.start()
        announce(f"http://{_ADDRESS}:{port}/")
        while not stop.is_set():
            news.poll()
            await asyncio.sleep(_POLL_S)
        server.stop()

    asyncio.run(run())
