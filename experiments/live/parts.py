"""Build sources and decoders from the configuration of the live commands."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

# These two are otherwise imported on first use, which would stall a stream that is running.
import numba  # noqa: F401
import scipy.signal  # noqa: F401
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from bci.core.errors import UserError, require_choice, require_count, require_number
from bci.core.markers import MarkerChoice, label_names
from bci.io.atomic import keep_copies
from bci.online.bus import Bus
from bci.online.calibration import CalibrationSettings
from bci.online.channel_map import InletSettings
from bci.online.commands import CommandRule
from bci.online.decoder_node import DecoderNode
from bci.online.lsl import LslBus
from bci.online.model import Model, read_model
from bci.online.names import Names, require_name
from bci.online.publisher import DecoderSettings
from bci.online.source import Hardware, SourceNode
from bci.online.xdf import XdfWriter
from experiments.common.parts import allow_import, as_plain, build_frontend

# A parent watches the source that it started, so its decoder may wait as long as that takes.
OWN_SOURCE_TIMEOUT_S = 3600.0
_WAIT_S = 0.1


def given_keys() -> set[str]:
    """Return the keys that were given on the command line."""
    return {each.lstrip("+~").partition("=")[0] for each in HydraConfig.get().overrides.task}


def keep_results(out: Path) -> None:
    """Keep the results of an earlier run in this folder, under a number."""
    if (out / "results.json").exists():
        keep_copies(out, "results.json", "results.csv", "report.html", "config.yaml")


def switch(config: DictConfig, key: str, default: bool | None = None) -> bool:
    """Return a key that is true or false. As text, `no` and `off` would count as true.

    `default` serves a configuration that was stored before the key was added.
    """
    value = OmegaConf.select(config, key, default=default)
    if not isinstance(value, bool):
        raise UserError(f"{key} is {value!r}. Give true or false.")
    return value


def optional_text(node: DictConfig, key: str) -> str | None:
    """Return a key as text, though it look like a number."""
    return None if node.get(key) is None else str(node[key])


def optional_duration_s(config: DictConfig) -> float | None:
    """Return `duration_s`, checked."""
    given = config.duration_s
    return None if given is None else require_number("duration_s", given, above=0)


def build_hardware(config: DictConfig) -> Hardware:
    """Return the added noise and the front end."""
    name, frontend = build_frontend(config.frontend, config.seed)
    return Hardware(
        name=name,
        frontend=frontend,
        noise_nv_rthz=config.noise_nv_rthz,
        rate_hz=config.rate_hz,
        seed=config.seed,
    )


def refuse_hardware(config: DictConfig, remedy: str) -> None:
    """Refuse keys that would be ignored, because the stream comes from outside."""
    hardware = build_hardware(config)
    if hardware.name != "ideal" or hardware.noise_nv_rthz or hardware.rate_hz:
        raise UserError(
            "frontend, noise_nv_rthz and rate_hz cannot change another program's stream. "
            f"{remedy}, or give them to `bci stream`."
        )


def chunk_s(config: DictConfig) -> float:
    """Return `chunk_s`, checked. `auto` is short on the real clock, and fast on the virtual one."""
    if config.chunk_s == "auto":
        return 0.05 if OmegaConf.select(config, "loop.clock") == "virtual" else 0.01
    return require_number("chunk_s", config.chunk_s, above=0, maximum=10)


def load_model(config: DictConfig) -> Model:
    """Return the model that `model` names, loading no class but ours and those in `trust`."""
    trust = as_plain(config.trust) or []
    for path in trust if isinstance(trust, list) else [trust]:
        allow_import(str(path))
    return read_model(str(config.model), trust)


def build_decoding(
    config: DictConfig, names: Names, markers: str, others: tuple[str, ...], with_view: bool
) -> DecoderSettings:
    """Return how the stream is to be decoded."""
    lsl = config.lsl
    require_choice("lsl.scope", lsl.scope, ("machine", "network"))
    require_number("lsl.timeout_s", lsl.timeout_s, above=0)
    require_number("lsl.reconnect_s", lsl.reconnect_s, above=0)
    require_count("page.port", config.page.port, minimum=0, maximum=65535)
    if config.adapt.drift_s is not None:
        require_number("adapt.drift_s", config.adapt.drift_s, above=0)
    if (hold_s := config.adapt.get("hold_s")) is not None:
        require_number("adapt.hold_s", hold_s, above=0)
    inlet = InletSettings(
        name=names.signal,
        source_id=optional_text(lsl, "source_id"),
        host=optional_text(lsl, "host"),
        pin_source=switch(config, "lsl.pin_source", True),
        clock=lsl.get("clock", "auto"),
        channels=as_plain(lsl.get("channels")),
        unit=lsl.unit,
        scale=lsl.scale,
        resample=switch(config, "lsl.resample"),
    )
    return DecoderSettings(
        inlet=inlet,
        names=names,
        markers=markers,
        others=others,
        marker_choice=MarkerChoice(
            "lsl", optional_text(lsl, "marker_channel"), optional_text(lsl, "marker_field")
        ),
        label_names=label_names("lsl.label_names", as_plain(lsl.get("label_names"))),
        rule=CommandRule(**as_plain(config.commands)),
        # A stored simulation keeps its numbers, but nobody goes without the guard unawares.
        guard=switch(config, "guard.enabled", OmegaConf.select(config, "loop.clock") != "virtual"),
        hold_s=hold_s,
        drift_s=config.adapt.drift_s,
        supervised=switch(config, "adapt.supervised"),
        with_view=with_view,
    )


def stream_names(config: DictConfig) -> Names:
    """Return the names that follow from `lsl.name` and `lsl.output`."""
    name, output = require_name("lsl.name", config.lsl.name), config.lsl.get("output")
    return Names(name, name if output is None else require_name("lsl.output", output))


@contextlib.contextmanager
def open_decoder(
    bus: Bus,
    settings: DecoderSettings,
    model: Model | None,
    folder: Path | None,
    calibration: CalibrationSettings | None = None,
    earlier: Sequence[Path] = (),
) -> Iterator[DecoderNode]:
    """Yield a decoder that records into `folder`, if there is one. No empty file is left."""
    writer = None if folder is None else XdfWriter(folder / "recording.xdf")
    try:
        node = DecoderNode(bus, settings, model, writer, calibration, earlier)
        yield node
        node.read_markers()
    finally:
        if writer is not None:
            writer.close()


def run_decoder(
    bus: LslBus, node: DecoderNode, lsl: DictConfig, stopped: Callable[[], bool]
) -> bool:
    """Decode until `stopped`. Return False if instead the source went and did not come back."""
    while not stopped():
        node.step(_WAIT_S)
        silent_s = bus.now() - node.heard_s
        if node.receiver is None and silent_s > lsl.timeout_s:
            raise bus.not_found(str(lsl.name), lsl.timeout_s, node.settings.inlet.selection)
        if node.receiver is not None and silent_s > lsl.reconnect_s:
            if not node.receiver.n_received:
                raise UserError(
                    f"The stream '{lsl.name}' is there, but sent nothing in {lsl.reconnect_s:g} s. "
                    "Start the amplifier's acquisition."
                )
            return False
    return True


def run_source(bus: Bus, node: SourceNode, wait: Callable[[float], bool]) -> None:
    """Stream until the end, or until `wait`, which sleeps, returns true."""
    node.start()
    while not node.done and not wait(max(0.0, node.due_s - bus.now())):
        node.step()
