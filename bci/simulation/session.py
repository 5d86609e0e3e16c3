"""A cued session on the simulated cortex."""

from collections.abc import Sequence

from bci.core.recording import Recording, load_if_small
from bci.simulation.cortex import check_size
from bci.simulation.cues import CuedTrials, perform
from bci.simulation.factory import implant_grid


def simulate_session(
    gestures: Sequence[str] = ("D", "F", "V", "Y"),
    n_trials: int = 40,
    *,
    hold_s: float = 6.0,
    rest_s: float = 6.0,
    n_rows: int = 8,
    n_columns: int = 8,
    n_channels: int | None = None,
    pitch_mm: float = 3.0,
    rate_hz: float = 512.0,
    reaction_s: float = 0.5,
    reaction_jitter_s: float = 0.2,
    lapse_share: float = 0.03,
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
    """Simulate cued trials in random order. The defaults are the task of Branco et al. (2017).

    The participant follows each cue after a log-normal reaction time, and with varying effort.

    Args:
        gestures: The classes' names.
        n_trials: The trials of all classes together.
        hold_s, rest_s: The length of a cue, and of the rest between cues.
        n_rows, n_columns, pitch_mm: The grid, and the distance between its sites.
        rate_hz: Samples a second.
        n_channels: Keeps only the grid's first sites.
        reaction_s, reaction_jitter_s: The mean time from cue to movement, and its deviation.
        lapse_share: The share of trials without a movement.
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
        A `Recording` that is marked as simulated, with the cues as its events.
    """
    implant = implant_grid(
        cortex, n_rows, n_columns, pitch_mm, n_channels, electrode_diameter_mm, depth_mm
    )
    positions_mm = implant.positions_mm
    settings = {
        "density_nv_rthz": density_nv_rthz,
        "response_scale": response_scale,
        "mains_hz": mains_hz,
        "mains_uv": mains_uv,
        "seed": seed,
        "run": run,
    }
    names = implant.check(rate_hz, gestures, **settings)
    trials = CuedTrials(hold_s, rest_s, reaction_s, reaction_jitter_s, lapse_share)
    duration_s = trials.duration_s(n_trials)
    check_size(len(positions_mm), rate_hz, duration_s, "n_trials × (hold_s + rest_s)")
    cues, intents = trials.draw(names, n_trials, seed, run)
    n_samples = round(duration_s * rate_hz)

    recording = Recording.from_blocks(
        lambda: perform(implant.start(rate_hz, names, **settings), intents, n_samples),
        n_samples,
        len(positions_mm),
        rate_hz,
        events=cues,
        positions_mm=positions_mm,
        electrode_diameter_mm=implant.electrode_diameter_mm,
        notes=implant.notes,
        simulated=True,
        mains_hz=mains_hz,
    )
    return load_if_small(recording)
