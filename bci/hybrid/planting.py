"""Plant cued gestures on a resting recording."""

import inspect
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bci.core.arrays import Floats, Indices, Volts, block_length
from bci.core.errors import UserError, require_choice, require_number
from bci.core.recording import Recording, first_blocks, load_if_small
from bci.core.seeding import random_stream
from bci.core.simulated import PARTLY
from bci.core.text import listing
from bci.dsp.spectrum import welch_spectrum
from bci.features.pipeline import SURVEY_SEGMENTS
from bci.features.screening import find_bad_channels, find_mains_hz
from bci.hybrid.background import MIN_CHANNELS_TO_AVERAGE, Background, measure_background
from bci.hybrid.response import AddedResponse
from bci.io.conversion import RecordingLike, as_recording
from bci.io.locate import Paths
from bci.io.reader import read_recording
from bci.simulation.background import REFERENCE_BAND_HZ
from bci.simulation.cortex import as_gestures, check_size
from bci.simulation.cues import CuedTrials, perform
from bci.simulation.factory import CORTICES
from bci.simulation.grid import flatten_positions, grid_positions
from bci.simulation.response import response_patterns_db
from bci.simulation.sheet import CorticalSheet

_log = logging.getLogger(__name__)

_MIN_TRIALS_EACH = 2
_MANY_LEFT_OUT = 0.25
_MIN_REST_S = 10.0  # For a spectrum that is good to a few tenths of a decibel.


class HybridRecording(Recording):
    """A recording with a planted response.

    Attributes:
        response_db: (n_gestures, n_channels) mean rise in power over a movement's first second.
    """

    response_db: Floats


def plant_response(
    rest: RecordingLike,
    gestures: Sequence[str] = ("D", "F", "V", "Y"),
    n_trials: int | None = None,
    *,
    hold_s: float = 2.0,
    rest_s: float = 2.0,
    reaction_s: float = 0.5,
    reaction_jitter_s: float = 0.2,
    lapse_share: float = 0.03,
    response_scale: float = 1.0,
    floor_nv_rthz: float = 0.0,
    cortex: str = "scaled",
    seed: int = 0,
    run: int = 0,
) -> HybridRecording:
    """Return a resting recording with the trials of `simulate_session` planted on it.

    A movement raises the broadband part that is left after a common average. Mains, common-mode
    pickup, rhythms and artefacts stay as they are.

    Args:
        rest: A continuous `Recording`, or MNE's `Raw`. No stretch of it is used twice.
        gestures: The classes' names.
        n_trials: By default as many of each gesture as fit.
        hold_s, rest_s: The length of a cue, and of the rest between cues.
        reaction_s, reaction_jitter_s: The mean time from cue to movement, and its deviation.
        lapse_share: The share of trials without a movement.
        response_scale: A factor on the response in dB.
        floor_nv_rthz: The white noise of the amplifier that made it, which movement does not raise.
        cortex: `scaled` fits the gestures' patterns to the array. `sheet` gives them their size in
            mm under subdural contacts, and needs positions.
        seed: Picks the gestures' patterns and the trials.
        run: Picks other trials with the same patterns.

    Returns:
        A `Recording` as long as the trials, with the cues as events, marked as partly simulated.
    """
    rest = as_recording(rest)
    _check_rest(rest)
    names = as_gestures(gestures)
    require_choice("cortex", cortex, CORTICES)
    require_number("response_scale", response_scale, minimum=0, maximum=10)
    floor_v_rthz = 1e-9 * require_number("floor_nv_rthz", floor_nv_rthz, minimum=0)
    trials = CuedTrials(hold_s, rest_s, reaction_s, reaction_jitter_s, lapse_share)
    n_trials = _count_trials(rest, trials, n_trials, len(names))
    cues, intents = trials.draw(names, n_trials, seed, run)
    n_samples = round(trials.duration_s(n_trials) * rest.rate_hz)
    n_measured = max(n_samples, int(_MIN_REST_S * rest.rate_hz))
    measured = Recording.from_blocks(
        lambda: first_blocks(rest, n_measured),
        n_measured,
        rest.n_channels,
        rest.rate_hz,
        allow_lost=True,
    )

    good, notes = _good_channels(rest, measured)
    response_db = np.zeros((len(names), rest.n_channels))
    placed, patterns_db, layout_notes = _patterns_db(rest, good, names, cortex, seed)
    response_db[:, placed] = response_scale * patterns_db
    background = measure_background(measured, good, floor_v_rthz)
    notes = [*_describe(background, response_db, len(good), floor_v_rthz), *notes, *layout_notes]

    def blocks() -> Iterator[Volts]:
        source = AddedResponse(background, response_db[:, good], rest.rate_hz, names, seed, run)
        added = Recording.from_blocks(
            lambda: perform(source, intents, n_samples), n_samples, len(good), rest.rate_hz
        )
        length = block_length(rest.n_channels)
        for block, response in zip(
            first_blocks(rest, n_samples), added.blocks(length), strict=True
        ):
            volts = block.copy()
            volts[:, good] += response
            yield volts

    hybrid = HybridRecording.from_blocks(
        blocks,
        n_samples,
        rest.n_channels,
        rest.rate_hz,
        channel_names=rest.channel_names,
        events=cues,
        positions_mm=rest.positions_mm,
        electrode_diameter_mm=rest.electrode_diameter_mm,
        simulated=rest.simulated or PARTLY,
        mains_hz=rest.mains_hz,
        allow_lost=rest.allow_lost,
        notes=[*notes, *rest.notes],
    )
    hybrid.response_db = response_db
    load_if_small(hybrid)
    return hybrid


def read_planted(path: Paths, **keys: Any) -> HybridRecording:
    """Read a resting recording and plant a response on it.

    Args:
        path: The file, as `read_recording` takes it.
        **keys: Any other arguments of `read_recording` and of `plant_response`.

    Returns:
        The partly simulated `Recording` that `plant_response` gives.
    """
    planting = {key: keys.pop(key) for key in _keywords(plant_response) if key in keys}
    return plant_response(read_recording(path, **keys), **planting)


def _keywords(function: Any) -> dict[str, inspect.Parameter]:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {each.name: each.replace(kind=each.KEYWORD_ONLY) for each in parameters}


# Commands check keys against the signature, and store its defaults.
vars(read_planted)["__signature__"] = inspect.Signature(
    [
        inspect.signature(read_recording).parameters["path"],
        *(_keywords(read_recording) | _keywords(plant_response)).values(),
    ]
)


def _check_rest(rest: Recording) -> None:
    if not isinstance(rest, Recording):
        raise UserError(
            f"rest is a {type(rest).__name__}. Give a Recording, as read_recording does."
        )
    if rest.epochs:
        raise UserError("The resting recording is cut into trials. Give a continuous one.")
    if rest.rate_hz <= 2 * REFERENCE_BAND_HZ[1]:
        raise UserError(
            f"The resting recording has {rest.rate_hz:g} samples a second, too few to hold high "
            f"gamma. Give one with over {2 * REFERENCE_BAND_HZ[1]:g}."
        )
    if rest.duration_s < _MIN_REST_S:
        raise UserError(
            f"The resting recording lasts {rest.duration_s:g} s, too short for a spectrum. Give "
            f"at least {_MIN_REST_S:g} s."
        )
    check_size(rest.n_channels, rest.rate_hz)
    if rest.events:
        _log.warning(
            "The resting recording has %d events, which the planted cues replace. Any response to "
            "them stays in the background.",
            len(rest.events),
        )


def _count_trials(
    rest: Recording, trials: CuedTrials, n_trials: int | None, n_gestures: int
) -> int:
    n_fitting = max(0, math.floor((rest.duration_s - trials.rest_s) / trials.period_s + 1e-9))
    if n_trials is None:
        n_trials = max(n_fitting // n_gestures, _MIN_TRIALS_EACH) * n_gestures
    needed_s = trials.duration_s(n_trials)
    if n_trials > n_fitting:
        raise UserError(
            f"{n_trials} trials need {needed_s:g} s, and the resting recording lasts "
            f"{rest.duration_s:g} s, which holds {n_fitting}. No stretch is used twice, since "
            "training and test trials would then share it. Lower n_trials, hold_s or rest_s, or "
            "give a longer recording."
        )
    return n_trials


def _good_channels(rest: Recording, measured: Recording) -> tuple[Indices, list[str]]:
    spectrum = welch_spectrum(measured, max_segments=SURVEY_SEGMENTS)
    bad = find_bad_channels(spectrum, REFERENCE_BAND_HZ, rest.mains_hz or find_mains_hz(spectrum))
    named = listing([f"{rest.channel_names[channel]} ({why})" for channel, why in bad.items()])
    if len(bad) == rest.n_channels:
        raise UserError(f"The resting recording has no good channel: {named}. Give another.")
    good = np.setdiff1d(np.arange(rest.n_channels), list(bad))
    return good, [f"Bad channels get no response: {named}."] if bad else []


def _patterns_db(
    rest: Recording, good: Indices, gestures: tuple[str, ...], cortex: str, seed: int
) -> tuple[Indices, Floats, list[str]]:
    """Return the channels that have a place, each gesture's rise on them, and notes."""
    notes, positions_mm, placed = [], rest.positions_mm, good
    if positions_mm is not None:
        placed = good[np.isfinite(positions_mm[good]).all(axis=1)]
    # Some files give every electrode the same place for lack of one.
    if positions_mm is None or len(np.unique(positions_mm[placed], axis=0)) < len(good) / 2:
        if cortex == "sheet":
            raise UserError(
                "cortex=sheet needs the electrodes' positions. Give them, as data.positions=FILE, "
                "or use cortex=scaled."
            )
        n_columns = math.ceil(math.sqrt(rest.n_channels))
        positions_mm, placed = grid_positions(n_columns, n_columns, 1.0), good
        notes.append(
            f"Positions are missing, so the patterns take the channels for rows of {n_columns} in "
            "a grid."
        )
    elif unplaced := [rest.channel_names[at] for at in np.setdiff1d(good, placed)]:
        notes.append(f"Channels without a position get no response: {listing(unplaced)}.")
    flat_mm = flatten_positions(positions_mm[placed])
    if cortex == "scaled":
        rng = random_stream(seed, "cortex")
        return placed, response_patterns_db(flat_mm, len(gestures), rng), notes
    centred_mm = flat_mm - (flat_mm.min(axis=0) + flat_mm.max(axis=0)) / 2
    diameter_mm = rest.electrode_diameter_mm or 0.0
    sheet = CorticalSheet(
        centred_mm, gestures=gestures, electrode_diameter_mm=diameter_mm, seed=seed
    )
    return placed, sheet.response_db, notes


def _describe(
    background: Background, response_db: Floats, n_good: int, floor_v_rthz: float
) -> list[str]:
    density, max_floor = 1e9 * background.density_v_rthz, 1e9 * background.max_floor_v_rthz
    if not floor_v_rthz and max_floor**2 > density**2 / 2:
        _log.warning(
            "The resting spectrum hardly falls above %g Hz, so its %.0f nV/√Hz may be the "
            "amplifier's noise and not cortex. The planted response, and so the spec, would then "
            "be too large. Give that noise as floor_nv_rthz.",
            *(REFERENCE_BAND_HZ[0], density),
        )
    if background.left_out_share > _MANY_LEFT_OUT:
        _log.warning(
            "%.0f %% of the resting recording holds artefacts or lost samples. The response is "
            "relative to the quiet remainder, so it stands out less in those stretches.",
            100 * background.left_out_share,
        )
    averaged = n_good >= MIN_CHANNELS_TO_AVERAGE
    reference = "after a common average" if averaged else "with any common-mode pickup"
    floor = (
        f"less a floor of {1e9 * floor_v_rthz:g} nV/√Hz"
        if floor_v_rthz
        else f"which includes the amplifier's white noise of at most {max_floor:.0f} nV/√Hz"
    )
    return [
        f"A simulated response of up to {response_db.max():.1f} dB is planted on a resting "
        f"recording. It is relative to the broadband power {reference}: {density:.0f} nV/√Hz over "
        "{:g}-{:g} Hz on the median channel, ".format(*REFERENCE_BAND_HZ)
        + f"{floor}. Lines, and the {100 * background.left_out_share:.1f} % of segments with "
        "artefacts or lost samples, are left out of that power and stay in the signal."
    ]
