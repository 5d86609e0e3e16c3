"""The map of a recording, as Python users call it."""

from collections.abc import Callable

from bci.api.result import Result, View
from bci.core.protocols import Replayer, require_frontend
from bci.core.warnings import warnings_shown_once
from bci.io.conversion import RecordingLike, as_recording, with_mne_remedies
from bci.maps.ripples import RippleDetector
from bci.maps.run import CorticalMap, run_map
from bci.maps.settings import MapSettings


class RecordingMap(Result, CorticalMap):
    """What `map_recording` returns."""

    def _view(self) -> View:
        from bci.api.views import map_view

        return map_view(self)


@with_mne_remedies
@warnings_shown_once()
def map_recording(
    recording: RecordingLike,
    settings: MapSettings | None = None,
    *,
    detector: RippleDetector | None = None,
    frontend: Replayer | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> RecordingMap:
    """Map evoked responses, rhythms and ripples across the array.

    Where the recording comes from `simulate_paw` or `simulate_ripples`, the findings are scored
    against what was planted.

    Args:
        recording: A `Recording`, or MNE's `Raw` or `Epochs`. Its events are the stimuli. A large
            one is read several times and never held.
        settings: The windows and bands. Spans that it leaves open are found from the data, and
            `results["settings"]` has those used.
        detector: By default `RippleDetector()`.
        frontend: A device to replay the recording through first.
        progress: Called with the steps done and their total.

    Returns:
        A `bci.Result`. Its attribute `results` is a dict of what the command's `results.json`
        holds. `averages` has, for each label, `times_s`, and `mean_v`, `error_v` and `counts` of
        shape (n_times, n_channels). `ripples` has the `channel`, `onset_s`, `duration_s`,
        `frequency_hz` and `peak_v` of every ripple, and `correlations` is (n_channels, n_channels)
        at rest. The tables are `evoked` and `spontaneous`, with a row a channel, and `ripples`.
        The figures include `averages`, `peaks`, `gamma`, `bands` and `ripple_rates`, as far as the
        recording supports them.
    """
    if frontend is not None:
        require_frontend(frontend)
    settings, detector = settings or MapSettings(), detector or RippleDetector()
    found = run_map(as_recording(recording), settings, detector, frontend, progress)
    return RecordingMap(**vars(found))
