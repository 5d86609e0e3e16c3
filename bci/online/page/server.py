"""A Bokeh server on 127.0.0.1 for the operator's and the participant's pages."""

import asyncio
import logging
import threading
from collections.abc import Callable
from functools import partial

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
from bci.online.page.state import RunState
from bci.online.page.views import OperatorView, ParticipantView

_ADDRESS = "127.0.0.1"
_POLL_S = 0.02


def serve(
    state: RunState, port: int, announce: Callable[[str], None], stop: threading.Event
) -> None:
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
    for chatty in ("tornado.access", "bokeh.server"):  # They log every tab that closes.
        logging.getLogger(chatty).setLevel(logging.ERROR)

    async def run() -> None:
        views = {"/": OperatorView, "/participant": ParticipantView}
        application = BokehTornado(
            {path: Application(FunctionHandler(partial(a, state))) for path, a in views.items()},
            extra_websocket_origins=[f"{_ADDRESS}:{port}", f"localhost:{port}"],
        )
        http = HTTPServer(application)
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), application, http)
        server.start()
        announce(f"http://{_ADDRESS}:{port}/")
        while not stop.is_set():
            state.poll()
            await asyncio.sleep(_POLL_S)
        server.stop()

    asyncio.run(run())
