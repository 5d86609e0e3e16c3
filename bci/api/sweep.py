"""The main job, as Python users call it."""

from collections.abc import Callable, Sequence

from bci.api.arguments import FrontEnds, features_or_default, named_frontends, task_or_default
from bci.api.stored import SweepResults
from bci.core.json import to_json
from bci.core.protocols import Decoder
from bci.core.warnings import warnings_shown_once
from bci.features.pipeline import PowerFeatures
from bci.io.conversion import RecordingLike, as_recording, with_mne_remedies
from bci.sweep.added_stressors import AddedWhiteNoise
from bci.sweep.run import run_sweep
from bci.sweep.settings import SweepSettings
from bci.sweep.stressors import Stressor
from bci.tasks.base import Task


@with_mne_remedies
@warnings_shown_once()
def sweep_noise(
    recording: RecordingLike,
    decoder: Decoder,
    *,
    task: Task | None = None,
    features: PowerFeatures | None = None,
    frontends: FrontEnds | None = None,
    stressor: Stressor | None = None,
    levels: Sequence[float] | None = None,
    levels_nv_rthz: Sequence[float] | None = None,
    train_clean: bool = False,
    repeats: int = 20,
    frontend_repeats: int | None = None,
    copies: int = 0,
    tolerance: float = 0.03,
    accuracy: float = 0.9,
    estimator: str = "sigmoid",
    compare_with: Decoder | None = None,
    workers: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> SweepResults:
    """Measure accuracy against added noise or another stressor, and find the noise spec.

    Args:
        recording: A `Recording` with events or targets, or MNE's `Raw` or `Epochs`.
        decoder: A scikit-learn estimator or pipeline, of which each fold fits a copy. It gets
            (n_trials, n_channels, n_times) features, or one row a trial if it takes only tables.
            A panel, such as the command's default `decoders.AutoDecoder()`, gives every member's
            curve, and as the headline that of the member that each fold chose.
        task: By default `GestureTask()`. `TrackTask()` takes a regressor, and then every accuracy
            here and in the result is a correlation.
        features: By default `PowerFeatures()`.
        frontends: Devices to replay the recording through and decode, as a list or a dict by name.
        stressor: By default `AddedWhiteNoise()`.
        levels: In the stressor's unit; by default about 13, from harmless to ruinous.
        levels_nv_rthz: The same, for white noise alone.
        train_clean: Train on the clean recording and stress only the test trials. Otherwise the
            decoder is fitted again at every level and for every front end.
        repeats: Draws at each level.
        frontend_repeats: Noise draws through each front end, and each copy of it. By default
            3, or `repeats` for a small recording, where one draw moves the accuracy a lot.
        copies: Manufactured copies of each front end, for its yield; 0 measures none.
        tolerance: The loss of accuracy that the spec and the yield allow, from 0 to 1.
        accuracy: The accuracy to keep, for a second spec.
        estimator: `sigmoid` fits a curve to the accuracies. `counted` interpolates between them.
            Correlations vary smoothly, and are always interpolated.
        compare_with: A decoder or panel to try on the clean recording. The result names it if it
            is clearly better.
        workers: Threads; by default one a core. The results do not depend on it.
        seed: Fixes the stressor's draws and the resampling.
        progress: Called with the steps done and their total, from any thread.
        warn: Called early with an estimate, if the sweep will take minutes.

    Returns:
        A dict of what the command's `results.json` holds, such as `spec_nv_rthz` (None if there is
        no spec, with `spec_reason`), `clean`, `levels` and `frontends`. It is also a `Result`. Its
        tables are `levels`, `clean`, `spec`, `frontends` and `decoders`, and where there are any
        `targets` and `copies`. Its figures are `curve` and `spectra`, and where they apply
        `decoders`, `yield`, `confusions`, `traces` and `response`.
    """
    settings = SweepSettings(
        levels=levels,
        levels_nv_rthz=levels_nv_rthz,
        train_clean=train_clean,
        repeats=repeats,
        frontend_repeats=frontend_repeats,
        copies=copies,
        tolerance=tolerance,
        accuracy=accuracy,
        estimator=estimator,
        workers=workers,
        seed=seed,
    )
    results = run_sweep(
        as_recording(recording),
        decoder,
        settings,
        task=task_or_default(task),
        features=features_or_default(features),
        frontends=named_frontends(frontends),
        stressor=stressor or AddedWhiteNoise(),
        compare_with=compare_with,
        progress=progress,
        warn=warn,
    )
    return SweepResults(to_json(results))
