"""The source and the decoder of `bci loop`, built alike for either clock."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from bci.online.bus import Bus
from bci.online.decoder_node import DecoderNode
from bci.online.learning import CalibrationSettings
from bci.online.lsl import LslBus
from bci.online.model import Model
from bci.online.names import Names
from bci.online.participant import Behaviour, Participant
from bci.online.results import OnlineResult, ParticipantResult, StreamResult
from bci.online.source import SourceNode
from bci.online.training import Training
from bci.simulation.cortex import SimulatedCortex
from bci.simulation.grid import grid_positions
from experiments.common.parts import as_plain, build, keys_under
from experiments.live import parts
from experiments.live.children import Parent


def build_cortex(config: DictConfig) -> SimulatedCortex:
    """Return the participant of `bci train` at this seed, on another day."""
    settings = as_plain(config.cortex)
    grid = [settings.pop(key) for key in ("n_rows", "n_columns", "pitch_mm")]
    settings |= {"gestures": as_plain(config.loop.gestures), "seed": config.seed, "run": 1}
    with keys_under("cortex", list(config.cortex)):
        return SimulatedCortex(grid_positions(*grid), **settings)


class SimulatedSource:
    """A participant who watches the task's screen, behind a front end."""

    def __init__(self, bus: Bus, config: DictConfig, names: Names) -> None:
        self.screen = bus.inlet(names.of("screen"))
        behaviour = Behaviour(**as_plain(config.participant))
        self._participant = Participant(build_cortex(config), behaviour, self.screen, config.seed)
        hardware = parts.build_hardware(config)
        self.node = SourceNode(bus, names, self._participant, hardware, parts.chunk_s(config))

    def results(self) -> StreamResult:
        """Return what the source sent, and what the participant did."""
        retries, efforts = self._participant.n_retries, dict(self._participant.efforts)
        return replace(self.node.results(), participant=ParticipantResult(retries, efforts))


def model_or_calibration(config: DictConfig, out: Path) -> Model | CalibrationSettings:
    """Return the given model, or how to calibrate one."""
    if config.model is not None:
        return parts.load_model(config)
    return CalibrationSettings(
        build(config.decoder, "decoder", config.seed),
        build(config.features, "features", config.seed),
        Training(**as_plain(config.train)),
        lambda model: model.save(out / "model.bci"),
    )


def loop_decoder(
    bus: Bus, config: DictConfig, names: Names, out: Path
) -> contextlib.AbstractContextManager[DecoderNode]:
    """Return the decoder, which learns from the task's cues and records its screen."""
    others = (names.of("screen"), names.noise, names.markers)
    settings = parts.build_decoding(config, names, names.of("cues"), others, config.page.enabled)
    folder = out if config.record else None
    return parts.open_decoder(bus, settings, model_or_calibration(config, out), folder)


def run_source(parent: Parent, settings: dict[str, Any]) -> StreamResult:
    """Be the source's process."""
    config = OmegaConf.create(settings)
    with LslBus(config.lsl.scope) as bus:
        source = SimulatedSource(bus, config, parts.stream_names(config))
        while source.screen.header is None and not parent.stop.wait(0.05):
            pass
        parts.run_source(bus, source.node, parent.stop.wait)
        return source.results()


def run_decoder(parent: Parent, settings: dict[str, Any], out: str) -> OnlineResult | None:
    """Be the decoder's process."""
    config = OmegaConf.create(settings)
    with (
        LslBus(config.lsl.scope) as bus,
        loop_decoder(bus, config, parts.stream_names(config), Path(out)) as node,
    ):
        parts.run_decoder(bus, node, config.lsl, parent.stop.is_set)
        return node.results()
