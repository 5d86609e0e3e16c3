"""`model.bci`: all that live decoding needs, as a ZIP of JSON and plain arrays."""

import io
import json
import math
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci.core.arrays import Floats, Indices
from bci.core.errors import UserError, require_count, require_number
from bci.core.json import to_json
from bci.core.limits import WINDOW
from bci.core.simulated import read_simulated
from bci.features.pipeline import FeaturePlan
from bci.io.archives import UNREADABLE, read_arrays
from bci.io.atomic import atomic_path
from bci.io.estimators import Trust, estimator_state, restore_estimator
from bci.online.norms import Norms

FORMAT_VERSIONS = {"classifier": 1, "regression": 2}
"""Of each kind of model. Release 0.1.0 knows no kinds, and refuses any version above 1."""

_DESCRIPTION = "model.json"
# A later layout of the norms takes another folder, so that each release finds its own or none.
_GUARD = "guard_v1/"
_TARGET_RANGE = "target_range"
_FIELDS = ("n_window_frames", "n_step_frames", "reaction_s", "level_v", "simulated", "device")
_ARRAYS = ("rest", "examples", "example_labels")


class TargetRange(NamedTuple):
    """Each continuous target's resting value, and the limits of its output."""

    rest: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, values: Floats) -> "TargetRange":
        """Learn from (n_steps, n_targets) values.

        Rest is the value nearest to zero between the quartiles: zero for a velocity, and the
        baseline for a force. The limits lie half the range beyond it on either side.
        """
        low, first, third, high = np.quantile(values, [0, 0.25, 0.75, 1], axis=0)
        return cls(np.clip(0, first, third), low - (high - low) / 2, high + (high - low) / 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A fitted causal pipeline, from `train_model`, `fit_tracking_model` or `read_model`.

    Its public members are `classes`, `targets`, `channel_names`, `rate_hz`, `window_s`, `step_s`,
    `decoder`, `simulated` and `save`.

    Attributes:
        classes: `rest`, then the movements. The decoder's labels are indices into these. In a
            regression model, the targets.
        channel_names: The channels that a stream must have, in any order.
        decoder: Takes (n_windows, n_features, n_frames), as differences from `rest`. A regressor
            takes the lags of `TrackTask`.
        simulated: Whether it learnt from a simulated brain.
        rest: Each feature's mean at rest; in a regression model, over all the examples.
        level_v: The typical channel's rms without mains, against which a stream's unit is checked.
        examples: A sample of the training windows, which supervised updates replace one by one.
        norms: What the signal looked like in training, for the artefact guard. A model of release
            0.1.0 has none.
        target_range: Only a regression model has one.
    """

    classes: tuple[str, ...]
    channel_names: tuple[str, ...]
    decoder: Any
    simulated: bool
    device: str
    plan: FeaturePlan
    n_window_frames: int
    n_step_frames: int
    reaction_s: float
    level_v: float
    rest: Floats
    examples: Floats
    example_labels: Indices
    norms: Norms | None = None
    target_range: TargetRange | None = None

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of a regression model's outputs. A classifier has none."""
        return () if self.target_range is None else self.classes

    @property
    def rate_hz(self) -> float:
        """The sample rate that it takes."""
        return self.plan.rate_hz

    @property
    def window_s(self) -> float:
        """How much signal a decision rests on."""
        return self.n_window_frames * self.plan.frame_s

    @property
    def step_s(self) -> float:
        """The time from one decision to the next."""
        return self.n_step_frames * self.plan.frame_s

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one file, without pickle."""
        decoder, decoder_arrays = estimator_state(self.decoder)
        kind = "regression" if self.targets else "classifier"
        description = {
            "format_version": FORMAT_VERSIONS[kind],
            "kind": kind,
            "classes": self.classes,
            "channel_names": self.channel_names,
            "rate_hz": self.rate_hz,
            **to_json({name: getattr(self, name) for name in _FIELDS}),
            "features": self.plan.to_dict(),
            "decoder": decoder,
        }
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"decoder/{name}": array for name, array in decoder_arrays.items()}
        if self.target_range is not None:
            arrays[_TARGET_RANGE] = np.array(self.target_range)
        if self.norms is not None:
            arrays |= {f"{_GUARD}{name}": array for name, array in self.norms.arrays().items()}
        with atomic_path(Path(path)) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            # A ZipInfo carries a fixed date, so one model always gives the same bytes.
            text = json.dumps(description, indent=1, allow_nan=False)
            archive.writestr(zipfile.ZipInfo(_DESCRIPTION), text)
            for name, array in arrays.items():
                np.save(content := io.BytesIO(), array, allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue())


def require_causal(causal: bool) -> None:
    """Refuse features that cannot be made live."""
    if not causal:
        raise UserError(
            "These features look ahead in time, so they cannot run live. Use features=band_power."
        )


def model_file(path: str | os.PathLike[str]) -> Path:
    """Return the model's file, given that or its run folder."""
    file = Path(path).expanduser()
    return file / "model.bci" if file.is_dir() else file


def read_model(path: str | os.PathLike[str], trust: Trust = ()) -> Model:
    """Read a `model.bci`, given the file or its run folder.

    Args:
        path: The file or folder.
        trust: Decoder classes from outside ecog-bci that may be loaded, or their dotted names.

    Returns:
        The `Model`, for `decode_recording`, `track_recording` or a `Tracker`.
    """
    file = model_file(path)
    try:
        with zipfile.ZipFile(file) as archive:
            return _unpack(file, archive, trust)
    except UserError as error:
        raise UserError(f"{file}: {error}") from error
    except OSError as error:
        raise UserError(
            f"Cannot read {file}: {error.strerror or error}. Give the model.bci of a `bci train`."
        ) from error
    except UNREADABLE as error:
        raise UserError(
            f"{file} is not a model, or is damaged: parts of it are missing, unreadable or do not "
            "fit together. Give the model.bci of a `bci train`."
        ) from error


def _unpack(file: Path, archive: zipfile.ZipFile, trust: Trust) -> Model:
    arrays = read_arrays(file, archive)
    stored = json.loads(archive.read(_DESCRIPTION))
    kind = stored.get("kind", "classifier")
    if stored["format_version"] > FORMAT_VERSIONS.get(kind, 0):
        raise UserError("It was written by a later release. Upgrade ecog-bci.")
    plan, names = FeaturePlan.from_dict(stored["features"]), stored["channel_names"]
    rest, examples, labels = (arrays[name] for name in _ARRAYS)
    require_causal(plan.causal)
    for name in ("n_step_frames", "n_window_frames"):
        require_count(name, stored[name], maximum=math.ceil(WINDOW.maximum / plan.frame_s))
    require_number("reaction_s", stored["reaction_s"], maximum=WINDOW.maximum)
    require_number("level_v", stored["level_v"], above=0)
    # The compiled steps do not check their bounds.
    n_features = len(plan.feature_channels)
    if (
        len(names) != plan.n_channels
        or not stored["classes"]
        or stored["decoder"]["estimator"].get("fitted") == {}
        or rest.shape != (n_features,)
        or examples.shape != (len(labels), n_features, stored["n_window_frames"])
    ):
        raise ValueError("its parts differ in size")
    guard, target_range = _under(_GUARD, arrays), None
    if kind == "regression":
        limits = arrays[_TARGET_RANGE].astype(float).reshape(3, len(stored["classes"]))
        if not np.isfinite(limits).all() or stored["n_window_frames"] % stored["n_step_frames"]:
            raise ValueError("its targets or lags make no sense")
        target_range = TargetRange(*limits)
    return Model(
        classes=tuple(map(str, stored["classes"])),
        channel_names=tuple(map(str, names)),
        decoder=restore_estimator(stored["decoder"], _under("decoder/", arrays), trust),
        plan=plan,
        norms=Norms.from_arrays(guard, plan) if guard else None,
        target_range=target_range,
        **{name: stored[name] for name in _FIELDS} | {"simulated": read_simulated(stored)},
        rest=rest,
        examples=examples,
        example_labels=labels,
    )


def _under(folder: str, arrays: dict[str, Floats]) -> dict[str, Floats]:
    return {a.removeprefix(folder): array for a, array in arrays.items() if a.startswith(folder)}
