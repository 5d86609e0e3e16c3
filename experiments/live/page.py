"""The live page's process."""

from collections.abc import Callable

from omegaconf import DictConfig

from bci.online.lsl import LslBus
from bci.online.names import Names
from bci.online.page.state import RunState
from experiments.live.children import Child, Parent
from experiments.live.terminal import say


class Page:
    """Starts the page and announces it. Once it has been served, its death stops nothing."""

    def __init__(self, start: Callable[..., Child], config: DictConfig, names: Names) -> None:
        self.url: str | None = None
        self._with_task = "loop" in config
        self._child = start(
            "page",
            f"{__name__}:serve_page",
            scope=config.lsl.scope,
            signal=names.signal,
            stem=names.stem,
            port=config.page.port,
            noise_nv_rthz=config.get("noise_nv_rthz"),
        )

    def check(self) -> None:
        """Print the address once it is known, or raise what kept the page from starting."""
        if self.url is not None:
            return
        if "url" not in self._child.told:
            self._child.check()
            return
        self.url = self._child.told["url"]
        say(f"Live page: {self.url}")
        if self._with_task:
            say(f"Participant view: {self.url}participant")


def serve_page(
    parent: Parent, scope: str, signal: str, stem: str, port: int, noise_nv_rthz: float | None
) -> None:
    """Serve until the parent stops."""
    from bci.online.page.server import serve

    with LslBus(scope) as bus:
        state = RunState(bus, Names(signal, stem), noise_nv_rthz)
        serve(state, port, lambda url: parent.tell(url=url), parent.stop)
