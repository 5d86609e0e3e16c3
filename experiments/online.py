"""`bci online`: decode any LSL stream with a trained model."""

import hashlib
import math
from pathlib import Path

from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from bci.errors import UserError
from bci.online.lsl import LslBus
from bci.online.model import model_file
from bci.online.names import require_name
from bci.report.loop_parts import flat_rows, latency_table, online_report
from experiments.common.output import finish_run
from experiments.live import parts
from experiments.live.children import children
from experiments.live.page import Page
from experiments.live.terminal import decoder_line, say, status_line, stop_requests


def run(config: DictConfig, out: Path) -> None:
    """Decode until `duration_s`, Ctrl-C, or a source that does not come back."""
    if config.model is None:
        raise UserError("model is not set. Add model=FILE, with the model.bci of a `bci train`.")
    names, duration_s = parts.stream_names(config), parts.optional_duration_s(config) or math.inf
    markers = require_name("lsl.markers", config.lsl.markers or names.markers)
    with_page = parts.switch(config, "page.enabled")
    folder = out if parts.switch(config, "record") else None
    settings = parts.build_decoding(config, names, markers, (names.noise,), with_page)
    model = parts.load_model(config)
    model_sha256 = hashlib.sha256(model_file(str(config.model)).read_bytes()).hexdigest()
    with (
        threadpool_limits(1),
        stop_requests() as stopped,
        children() as start,
        LslBus(config.lsl.scope) as bus,
        parts.open_decoder(bus, settings, model, folder) as node,
        status_line() as show,
    ):
        page = Page(start, config, names) if with_page else None
        end_s = math.inf

        def finished() -> bool:
            nonlocal end_s
            if node.receiver is not None and end_s == math.inf and node.receiver.n_received:
                end_s = bus.now() + min(duration_s, 1e12)
                say(
                    f"Decoding '{names.signal}' into '{names.of('probabilities')}' and "
                    f"'{names.of('commands')}'. Ctrl-C stops."
                )
            if end_s < math.inf:
                show(lambda: decoder_line(node.status()))
            if page is not None:
                page.check()
            return stopped() or bus.now() >= end_s

        source_stayed = parts.run_decoder(bus, node, config.lsl, finished)
        results = node.results()
    if not results:
        raise KeyboardInterrupt
    results |= {"source_ended": not source_stayed}
    finish_run(
        "online",
        config,
        out,
        results=results,
        rows=flat_rows(results),
        report=online_report(results),
        summary=latency_table(results["latency"]),
        input_sha256=model_sha256,
    )
    if results["recording"]:
        say(f"Recording: {out / results['recording']}")
