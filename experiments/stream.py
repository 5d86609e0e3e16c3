"""`bci stream`: publish any source, through any front end, over LSL."""

import math
import time
from pathlib import Path

from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from bci.errors import require_number
from bci.online.lsl import LslBus
from bci.online.source import RecordingFeed, SourceNode
from bci.report.loop_parts import flat_rows, stream_report
from experiments.common.output import finish_run
from experiments.common.parts import build_recording
from experiments.live import parts
from experiments.live.terminal import say, status_line, stop_requests

# A reader loses what it has not yet taken when the outlet closes.
_LINGER_S = 0.5


def run(config: DictConfig, out: Path) -> None:
    """Stream until the end of the data, `duration_s` or Ctrl-C."""
    names, hardware = parts.stream_names(config), parts.build_hardware(config)
    chunk_s, duration_s = parts.chunk_s(config), parts.optional_duration_s(config)
    patience_s = require_number("wait_for_reader_s", config.wait_for_reader_s, least=0)
    recording, repeat = build_recording(config.data, config.seed), parts.switch(config, "repeat")
    if not repeat:
        duration_s = min(recording.duration_s, duration_s or math.inf)
    with threadpool_limits(1), LslBus(config.lsl.scope) as bus, stop_requests() as stopped:
        feed = RecordingFeed(recording, repeat)
        node = SourceNode(bus, names, feed, hardware, chunk_s, duration_s)
        say(
            f"Streaming '{names.signal}' and '{names.markers}': {recording.n_channels} channels "
            f"at {node.rate_hz:g} Hz through {hardware.name}{', simulated' * recording.simulated}. "
            "Ctrl-C stops."
        )
        give_up_s = bus.now() + patience_s
        while not (node.outlet.has_readers() or bus.now() >= give_up_s or stopped()):
            time.sleep(0.02)
        with status_line() as show:

            def wait(length_s: float) -> bool:
                time.sleep(length_s)
                show(lambda: f"sent {node.n_sent / node.rate_hz:.1f} s")
                return stopped()

            parts.run_source(bus, node, wait)
        if node.outlet.has_readers():
            time.sleep(_LINGER_S)
    results = node.results()
    finish_run(
        "stream",
        config,
        out,
        results=results,
        rows=flat_rows(results),
        report=stream_report(results),
        # Hashing reads all of the data, which for a large source takes as long as streaming it.
        input_sha256=recording.sha256() if recording.in_memory else None,
    )
