"""A simulated session of continuous finger or hand movement.

The movements are assumed, not fitted. The cortex is the one that makes gestures.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from bci.core.arrays import Floats, Volts
from bci.core.errors import require_choice, require_number
from bci.core.recording import Event, Recording, load_if_small
from bci.core.seeding import random_stream
from bci.core.targets import Targets
from bci.simulation.cortex import Cortex, check_size
from bci.simulation.cues import EFFORT_SPREAD
from bci.simulation.factory import implant_grid

FINGERS = ("thumb", "index", "middle", "ring", "little")
DIRECTIONS = ("right", "up", "left", "down")
VELOCITIES = ("velocity_x", "velocity_y")

_INTENT_HZ = 25.0  # The rate of a data glove.
_LEAD_S = 0.16  # From intent to movement; the cortex takes about 0.06 s of it to respond.
_CUE_S, _REST_S, _REACTION_S = 2.0, 2.0, 0.4
_ENSLAVING = 0.15  # The share of a finger's flexion that its neighbours follow.
_HAND_SMOOTHING_S = 0.3


def direction_efforts(velocity: ArrayLike) -> Floats:
    """Return the effort toward each of `DIRECTIONS`, for x or (x, y) along the last axis.

    This is half-wave rectified cosine tuning. A speed of one is a gesture's usual effort.
    """
    given = np.asarray(velocity, float)
    xy = given if given.shape[-1] == 2 else np.concatenate([given, 0 * given], axis=-1)
    return np.concatenate([xy, -xy], axis=-1).clip(0, 10)


def simulate_movement(
    effector: str = "fingers",
    duration_s: float = 240.0,
    *,
    n_rows: int = 8,
    n_columns: int = 8,
    pitch_mm: float = 3.0,
    rate_hz: float = 512.0,
    density_nv_rthz: float = 500.0,
    response_scale: float = 1.0,
    mains_hz: float | None = 50.0,
    mains_uv: float = 5.0,
    seed: int = 0,
    run: int = 0,
    cortex: str = "scaled",
    electrode_diameter_mm: float | None = None,
    depth_mm: float | str | None = None,
) -> Recording:
    """Simulate continuous movement, for `TrackTask` to follow.

    Args:
        effector: `fingers` flexes one cued finger two or three times in 2 s and then rests for 2 s,
            as in Miller et al. (2012); the events are the cues. `hand` wanders in two dimensions,
            and the targets are its velocity.
        duration_s: The recording's length.
        n_rows, n_columns, pitch_mm: The grid, and the distance between its sites.
        rate_hz: Samples a second.
        density_nv_rthz: The typical channel's resting density over 70-125 Hz.
        mains_hz, mains_uv: The mains frequency or None, and its rms on the typical channel.
        response_scale: A factor on the response in dB; 0 gives a cortex that ignores movement.
        seed: Picks the participant and the signal.
        run: Picks another signal from the same participant.
        cortex: `scaled` is a `SimulatedCortex`, whose patterns scale with the array. `sheet`
            centres the grid on a `CorticalSheet`.
        electrode_diameter_mm: On the sheet, the size of the contacts; by default points.
        depth_mm: On the sheet, the distance to the sources; by default `subdural`.

    Returns:
        A `Recording` that is marked as simulated, with the movement as its `targets` at 25 Hz.
    """
    require_choice("effector", effector, ("fingers", "hand"))
    implant = implant_grid(
        cortex, n_rows, n_columns, pitch_mm, None, electrode_diameter_mm, depth_mm
    )
    fingers, positions_mm = effector == "fingers", implant.positions_mm
    require_number("duration_s", duration_s, minimum=_CUE_S + _REST_S)
    check_size(len(positions_mm), rate_hz, duration_s, "duration_s")
    names = FINGERS if fingers else DIRECTIONS
    settings = {
        "density_nv_rthz": density_nv_rthz,
        "response_scale": response_scale,
        "mains_hz": mains_hz,
        "mains_uv": mains_uv,
        "seed": seed,
        "run": run,
    }
    implant.check(rate_hz, names, **settings)
    rng, n_lead = random_stream(seed, "movement", run), round(_LEAD_S * _INTENT_HZ)
    times_s = np.arange(-n_lead, math.ceil(duration_s * _INTENT_HZ)) / _INTENT_HZ
    if fingers:
        efforts, cues = _flexions(times_s, rng)
        neighbours = np.eye(len(FINGERS), k=1) + np.eye(len(FINGERS), k=-1)
        moved: Floats = efforts + _ENSLAVING * efforts @ neighbours
    else:
        moved, cues = _wandering(len(times_s), rng), []
        efforts = direction_efforts(moved)
    n_samples = round(duration_s * rate_hz)
    recording = Recording.from_blocks(
        lambda: _perform(implant.start(rate_hz, names, **settings), efforts[n_lead:], n_samples),
        n_samples,
        len(positions_mm),
        rate_hz,
        events=cues,
        positions_mm=positions_mm,
        electrode_diameter_mm=implant.electrode_diameter_mm,
        notes=implant.notes,
        simulated=True,
        mains_hz=mains_hz,
        targets=Targets(moved[:-n_lead], _INTENT_HZ, FINGERS if fingers else VELOCITIES),
    )
    return load_if_small(recording)


def _flexions(times_s: Floats, rng: np.random.Generator) -> tuple[Floats, list[Event]]:
    """Return each finger's effort, which averages one while it is cued, and the cues."""
    onsets_s = np.arange(_REST_S, times_s[-1] - _CUE_S, _CUE_S + _REST_S)
    # Every run of five cues holds each finger once, so that a short session has them all.
    order = rng.permuted(np.tile(np.arange(len(FINGERS)), (len(onsets_s), 1)), axis=1).ravel()
    efforts = np.zeros((len(times_s), len(FINGERS)))
    for onset_s, finger in zip(onsets_s, order, strict=False):
        start_s = onset_s + _REACTION_S * rng.lognormal(0, 0.3)
        during = slice(*np.searchsorted(times_s, [start_s, start_s + _CUE_S]))
        phase = 2 * math.pi * rng.integers(2, 4) * (times_s[during] - start_s) / _CUE_S
        efforts[during, finger] = max(rng.normal(1, EFFORT_SPREAD), 0) * (1 - np.cos(phase))
    pairs = zip(onsets_s.tolist(), order, strict=False)
    return efforts, [Event(onset_s, _CUE_S, FINGERS[finger]) for onset_s, finger in pairs]


def _wandering(n_steps: int, rng: np.random.Generator) -> Floats:
    """Return a smooth random (n_steps, 2) velocity with an rms speed of one."""
    sigma = _HAND_SMOOTHING_S * _INTENT_HZ
    smooth = ndimage.gaussian_filter1d(rng.standard_normal((n_steps, 2)), sigma, 0, mode="wrap")
    return smooth * math.sqrt(sigma * math.sqrt(math.pi))


def _perform(cortex: Cortex, efforts: Floats, n_samples: int) -> Iterator[Volts]:
    edges = np.round(np.arange(len(efforts) + 1) * cortex.rate_hz / _INTENT_HZ).astype(int)
    for effort, count in zip(efforts, np.diff(edges.clip(max=n_samples)).tolist(), strict=True):
        cortex.intend_mixture(effort)
        yield cortex.read(count)
