"""Somatosensory potentials evoked by paw stimulation, after Londoño-Ramírez et al. (2023)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError, require_choice, require_count, require_number
from bci.core.limits import TRIALS
from bci.core.recording import Event, Recording, load_if_small
from bci.core.seeding import random_stream
from bci.simulation.cortex import check_size
from bci.simulation.grid import grid_positions
from bci.simulation.planted import PlantedResponse, Truth, Wave, footprint, plant

# Assumed: each paw's place from the array's middle, as shares of its extent. The midline runs
# along y, and a paw answers in the opposite hemisphere.
_PLACES = {
    "left_hind": (0.21, 0.08),
    "right_hind": (-0.21, 0.08),
    "left_fore": (0.33, -0.16),
    "right_fore": (-0.33, -0.16),
}
_PULSE_S = 0.002
# Assumed: the paper says that trials differ, and that a broader negative wave follows the peak.
_AMPLITUDE_SPREAD, _LATENCY_JITTER_S = 0.2, 0.001
_TROUGH_SHARE = 0.4


def simulate_paw(
    paws: Sequence[str] = tuple(_PLACES),
    n_trials: int = 50,
    *,
    stimulus_hz: float = 1.5,
    rest_s: float = 20.0,
    amplitude_uv: float = 190.0,
    latency_s: float = 0.020,
    ipsilateral_uv: float = 10.0,
    ipsilateral_latency_s: float = 0.035,
    width_mm: float = 1.25,
    n_rows: int = 16,
    n_columns: int = 16,
    pitch_mm: float = 0.5,
    rate_hz: float = 1000.0,
    density_nv_rthz: float = 500.0,
    mains_hz: float | None = 50.0,
    mains_uv: float = 5.0,
    seed: int = 0,
) -> Recording:
    """Simulate a rest, and then the responses to pulses on each paw in turn.

    Args:
        paws: Any of `left_hind`, `right_hind`, `left_fore` and `right_fore`.
        n_trials: The pulses to each paw.
        stimulus_hz: Pulses a second.
        rest_s: The length of the rest.
        amplitude_uv, latency_s: The first peak at the centre of the contralateral response.
        ipsilateral_uv, ipsilateral_latency_s: The same on the paw's own side.
        width_mm: A response's full width at half height.
        n_rows, n_columns, pitch_mm: The grid, and the distance between its sites.
        rate_hz: Samples a second.
        density_nv_rthz: The typical channel's resting density over 70-125 Hz.
        mains_hz, mains_uv: The mains frequency or None, and its rms on the typical channel.
        seed: Picks the signal, and places each response anywhere between electrodes.

    Returns:
        A `Recording` that is marked as simulated, with the pulses as its events. `map_recording`
        scores its findings against what was planted.
    """
    if not isinstance(paws, list | tuple) or not paws or len(set(map(str, paws))) < len(paws):
        raise UserError(f"paws is {paws!r}. Give a list of distinct paws, as [left_hind].")
    for paw in paws:
        require_choice("paws", paw, _PLACES)
    require_count("n_trials", n_trials, maximum=TRIALS.maximum)
    period_s = 1 / require_number("stimulus_hz", stimulus_hz, above=0, maximum=100)
    first_s = require_number("rest_s", rest_s, minimum=0) + period_s
    require_number("width_mm", width_mm, above=0)
    require_number("amplitude_uv", amplitude_uv)
    require_number("ipsilateral_uv", ipsilateral_uv)
    require_number("latency_s", latency_s, minimum=0.005, maximum=1)
    require_number("ipsilateral_latency_s", ipsilateral_latency_s, minimum=0.005, maximum=1)
    positions_mm = grid_positions(n_rows, n_columns, pitch_mm)
    last_s = first_s + len(paws) * n_trials * period_s
    check_size(len(positions_mm), rate_hz, last_s, "(rest_s + paws × n_trials / stimulus_hz)")

    events: list[Event] = []
    responses, waves = [], []
    for paw in paws:
        rng = random_stream(seed, "paw", paw)
        offset_mm = np.ptp(positions_mm, axis=0) * _PLACES[paw]
        offset_mm += pitch_mm * rng.uniform(-0.5, 0.5, 2)
        onsets_s = first_s + period_s * (len(events) + np.arange(n_trials))
        events += [Event(onset_s, _PULSE_S, paw) for onset_s in onsets_s]
        for side, mirror, peak_uv, peak_s in (
            ("contralateral", (1, 1), amplitude_uv, latency_s),
            ("ipsilateral", (-1, 1), ipsilateral_uv, ipsilateral_latency_s),
        ):
            centre_mm = positions_mm.mean(axis=0) + offset_mm * mirror
            peaks_v = 1e-6 * peak_uv * footprint(positions_mm, centre_mm, width_mm)
            if peak_uv:
                responses.append(PlantedResponse(paw, side, centre_mm, peak_s, peaks_v))
            sizes = rng.normal(1, _AMPLITUDE_SPREAD, n_trials)
            starts_s = onsets_s + rng.normal(0, _LATENCY_JITTER_S, n_trials)
            waves += [
                Wave(start_s, 9 * peak_s, partial(_potential, size, peak_s), peaks_v)
                for size, start_s in zip(sizes, starts_s, strict=True)
            ]
    recording = plant(
        waves,
        positions_mm,
        rate_hz,
        events[-1].onset_s + max(period_s, 1.0),
        events,
        density_nv_rthz=density_nv_rthz,
        mains_hz=mains_hz,
        mains_uv=mains_uv,
        seed=seed,
    )
    recording.truth = Truth(pitch_mm, responses)
    return load_if_small(recording)


def _potential(size: float, latency_s: float, times_s: Floats) -> Floats:
    """Return a peak at the latency, then a broad trough. A later response is a broader one."""
    t = times_s / latency_s
    return size * (
        np.exp(-0.5 * ((t - 1) / 0.2) ** 2) - _TROUGH_SHARE * np.exp(-((t - 4.5) ** 2) / 2)
    )
