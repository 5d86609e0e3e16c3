"""The study of an array, as Python users call it."""

from collections.abc import Callable, Sequence

from bci.api.arguments import FrontEnds, features_or_default, named_frontends, task_or_default
from bci.api.result import Result, View
from bci.array.results import ArrayResult
from bci.array.run import run_study
from bci.array.settings import ArraySettings
from bci.core.protocols import Decoder
from bci.core.warnings import warnings_shown_once
from bci.features.pipeline import PowerFeatures
from bci.io.conversion import RecordingLike, as_recording, with_mne_remedies
from bci.tasks.base import Task


class ArrayStudy(Result, ArrayResult):
    """What `study_array` returns."""

    def _view(self) -> View:
        from bci.api.views import array_view

        return array_view(self)


@with_mne_remedies
@warnings_shown_once()
def study_array(
    recording: RecordingLike,
    decoder: Decoder,
    *,
    task: Task | None = None,
    features: PowerFeatures | None = None,
    frontends: FrontEnds | None = None,
    study: str | Sequence[str] = "all",
    pitches_mm: Sequence[float] | None = None,
    counts: Sequence[int] | None = None,
    levels_nv_rthz: Sequence[float] | None = None,
    sites: str = "spread",
    offset: str = "mean",
    placements: int = 9,
    repeats: int = 4,
    tolerance: float = 0.03,
    added_nv_rthz: float = 0.0,
    power_w: float | None = None,
    n_wires: int | None = None,
    nef: float = 4.0,
    supply_v: float = 1.2,
    overhead_w: float = 0.0,
    workers: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> ArrayStudy:
    """Decode virtual arrays of one dense recording, all on the same examples and folds.

    Args:
        recording: The densest array's signal: a `Recording`, or MNE's `Raw` or `Epochs`. Up to
            1 GiB of it is loaded into memory.
        decoder: As in `sweep_noise`. `decoders.LowRankLda()` bears redundant channels well.
        task: By default `GestureTask()`, in ten folds.
        features: By default `PowerFeatures()`.
        frontends: Devices to lay over the map of count and noise, as a list or a dict by name.
        study: Any of `pitch`, `count`, `contact` and `noise`, or `all` that the data allows.
        pitches_mm: Whole multiples of the grid's pitch; by default up to half its width.
        counts: Channel counts; by default powers of two, and all good channels.
        levels_nv_rthz: The map's added noise; by default 1/8 to 16 times the recording's density.
        sites: Which sites a count keeps: `spread` over the array at random, or the `best` ones or
            best `region` of each training fold.
        offset: A sub-grid's score is the `mean` over its offsets, or that of each fold's `best`.
        placements: The most offsets or random sets of sites at each point of a curve.
        repeats: Draws of noise, and on the map of sites too.
        tolerance: The loss that still counts as level, from 0 to 1.
        added_nv_rthz: White noise on every contact of the three curves.
        power_w: The power of all channels at which many are set against few. By default it is
            that at which all channels together are as noisy as the recording's own signal.
        n_wires: The most wires with which the front ends are compared.
        nef, supply_v, overhead_w: The assumed amplifier behind the lines of equal power: its noise
            efficiency factor, its supply, and what each channel draws besides.
        workers: Threads; by default one a core, up to four. The results do not depend on it.
        seed: Fixes the placements and the noise.
        progress: Called with the steps done and their total, from any thread.

    Returns:
        A `Result` whose attributes are the keys of the command's `results.json`. `pitch`, `count`
        and `contact` each hold a curve's `points` and `level_off`, and `noise` holds the map; a
        study that was not run is None. The table `all` has every study, and each also has a table
        of its own name. The figures are `pitch`, `count`, `contact` and `map`.
    """
    settings = ArraySettings(
        study=study,
        pitches_mm=pitches_mm,
        counts=counts,
        levels_nv_rthz=levels_nv_rthz,
        sites=sites,
        offset=offset,
        placements=placements,
        repeats=repeats,
        tolerance=tolerance,
        added_nv_rthz=added_nv_rthz,
        power_w=power_w,
        n_wires=n_wires,
        nef=nef,
        supply_v=supply_v,
        overhead_w=overhead_w,
        workers=workers,
        seed=seed,
    )
    results = run_study(
        as_recording(recording),
        decoder,
        settings,
        task=task_or_default(task),
        features=features_or_default(features),
        frontends=named_frontends(frontends),
        progress=progress,
    )
    return ArrayStudy(**vars(results))
