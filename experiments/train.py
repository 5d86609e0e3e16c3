"""`bci train`: fit a causal model, with a rest class, for `bci online` and `bci loop`."""

from pathlib import Path

from omegaconf import DictConfig

from bci.core.json import from_json
from bci.io.estimators import estimator_state
from bci.online.results import TrainResult, WindowScores
from bci.online.training import Training, train_model
from bci.report.loop import train_report
from bci.report.loop_parts import flat_row
from experiments.common.output import finish_run
from experiments.common.parts import as_plain, build, build_recording
from experiments.live.parts import build_hardware
from experiments.live.terminal import say


def run(config: DictConfig, out: Path) -> None:
    """Train at the rate at which the front end streams, and write `model.bci`."""
    decoder = build(config.decoder, "decoder", config.seed)
    estimator_state(decoder)  # One that cannot be saved is refused before the work, not after.
    features = build(config.features, "features", config.seed)
    training, hardware = Training(**as_plain(config.train)), build_hardware(config)
    recording = build_recording(config.data, config.seed)
    model, scores = train_model(
        hardware.acquire(recording), decoder, features, training, device=hardware.name
    )
    model.save(out / "model.bci")
    results = TrainResult(
        scores=from_json(WindowScores, scores),
        model="model.bci",
        device=hardware.name,
        rate_hz=model.rate_hz,
        n_channels=len(model.channel_names),
        window_s=model.window_s,
        step_s=model.step_s,
        notes=recording.notes,
    )
    finish_run(
        "train",
        config,
        out,
        results=results,
        rows=[flat_row(results)],
        report=train_report(results),
        input_sha256=recording.sha256(),
    )
    say(f"Model: {out / 'model.bci'}")
