"""From a recording to frames: through a front end, screened, and made into features."""

import copy
import inspect
from dataclasses import dataclass

import numpy as np

from bci.core.arrays import Floats
from bci.core.protocols import Replayer
from bci.core.recording import Recording
from bci.dsp.spectrum import Spectrum, welch_spectrum
from bci.features.pipeline import (
    SURVEY_SEGMENTS,
    FeaturePlan,
    PowerFeatures,
    check_size,
    plan_features,
)
from bci.features.screening import TooFewChannelsError
from bci.io.amplitude import check_amplitude


@dataclass(frozen=True)
class Observation:
    """(n_frames, n_columns) features, NaN where lost, and the plan that made them."""

    plan: FeaturePlan
    frames: Floats


@dataclass(frozen=True)
class Unusable:
    """Why a signal gives no features. `cross_predict` scores it at chance."""

    reason: str


def survey(recording: Recording, features: PowerFeatures) -> tuple[FeaturePlan, Spectrum]:
    """Return the plan and the spectrum of an analysis's input, or refuse that input."""
    check_size(features, recording)
    spectrum = welch_spectrum(recording, max_segments=SURVEY_SEGMENTS)
    plan = plan_features(features, recording, spectrum)
    check_amplitude(spectrum)
    return plan, spectrum


def takes_draws(frontend: Replayer) -> bool:
    """Return whether the device can replay with other noise."""
    return "draw" in inspect.signature(frontend.replay).parameters


def replay(recording: Recording, frontend: Replayer | None, draw: int = 0) -> Recording:
    """Return a front end's output, or without one the recording."""
    if frontend is None:
        return recording
    seen = copy.copy(frontend.replay(recording, **{"draw": draw} if takes_draws(frontend) else {}))
    # A user's device may not pass these on.
    seen.positions_mm, seen.epochs = recording.positions_mm, recording.epochs
    return seen


def observe(
    recording: Recording,
    frontend: Replayer | None,
    features: PowerFeatures | FeaturePlan,
    draw: int = 0,
) -> Observation | Unusable:
    """Return the frames of a front end's output. A plan that is given is used as it is."""
    seen = replay(recording, frontend, draw)
    if isinstance(features, FeaturePlan):
        return Observation(features, features.extract(seen))
    # A device has dead sites of its own, so its output is screened again.
    spectrum = welch_spectrum(seen, max_segments=SURVEY_SEGMENTS)
    try:
        if np.isnan(spectrum.power_v2_hz).all():  # Too much is lost to screen, but not to decode.
            plan = plan_features(features, recording).refitted(seen)
        else:
            plan = plan_features(features, seen, spectrum)
    except TooFewChannelsError as error:
        return Unusable(str(error))
    return Observation(plan, plan.extract(seen))
