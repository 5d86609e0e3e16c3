"""Run the studies of an array on one recording."""

import os
from collections.abc import Callable, Mapping
from functools import partial

from threadpoolctl import threadpool_limits

from bci.array import curves
from bci.array.costs import states_costs
from bci.array.decoding import ArrayDecoding
from bci.array.noise_map import MapRuns
from bci.array.results import ArrayResult, Layout
from bci.array.settings import ArraySettings
from bci.core.errors import UserError
from bci.core.protocols import Decoder, Replayer, fit_contacts
from bci.core.recording import Recording, load_if_small
from bci.core.text import listing
from bci.evaluation.background import background_nv_rthz
from bci.evaluation.cross_validation import require_decoder
from bci.evaluation.observe import survey
from bci.evaluation.progress import Progress
from bci.evaluation.virtual_array import earlier_reference_note
from bci.features.pipeline import PowerFeatures
from bci.tasks.base import Task

# Every placement reads the recording again, so it is held up to this size.
HELD_BYTES = 1 << 30
_MAX_WORKERS = 4
_ARRAYS = {
    "pitch": curves.pitch_arrays,
    "count": curves.count_arrays,
    "contact": curves.contact_arrays,
}


def run_study(
    recording: Recording,
    decoder: Decoder,
    settings: ArraySettings,
    *,
    task: Task,
    features: PowerFeatures,
    frontends: Mapping[str, Replayer],
    progress: Callable[[int, int], None] | None,
) -> ArrayResult:
    """Run the studies. `bci.study_array` describes the arguments."""
    require_decoder(decoder)
    load_if_small(recording, HELD_BYTES)
    # One BLAS thread a worker: small products run faster, and round the same on any machine size.
    with threadpool_limits(1):
        plan, _spectrum = survey(recording, features)
        decoding = ArrayDecoding(recording, plan, task, decoder, settings.seed)
        return _run(decoding, frontends, settings, progress)


def _run(
    decoding: ArrayDecoding,
    frontends: Mapping[str, Replayer],
    settings: ArraySettings,
    report: Callable[[int, int], None] | None,
) -> ArrayResult:
    recording, plan, epocher = decoding.recording, decoding.plan, decoding.epocher
    names, notes = _possible_curves(decoding, settings)
    runs = {x: curves.CurveRuns(decoding, _ARRAYS[x](decoding, settings), settings) for x in names}
    background, noise = background_nv_rthz(recording, plan), None
    if settings.wants("noise"):
        devices, left_out = _with_costs(frontends, recording.electrode_diameter_mm)
        noise, notes = MapRuns(decoding, devices, background, settings), notes + left_out
    jobs = [*(noise.jobs() if noise else []), *(x for each in runs.values() for x in each.jobs())]
    chance = decoding.chance.value  # A decoder's mistakes show here, before the long work.
    progress = Progress(len(jobs), report, None)
    n_cores = min(os.cpu_count() or 1, _MAX_WORKERS) if recording.in_memory else 1
    progress.run([partial(_counted, job, progress) for job in jobs], settings.workers or n_cores)
    found = {name: each.result(levels_off=name != "contact") for name, each in runs.items()}
    if plan.dropped:
        bad = (f"{recording.channel_names[at]} ({why})" for at, why in plan.dropped.items())
        notes.append(f"Bad channels, left out of every array: {listing(bad)}.")
    pitch_mm = decoding.grid.pitch_mm or 0
    notes += [*earlier_reference_note(recording), *recording.notes, *decoding.examples.notes]
    return ArrayResult(
        metric=decoding.metric.scale.noun,
        simulated=recording.simulated,
        chance=chance,
        n_groups=decoding.examples.n_groups,
        unit=epocher.task.unit,
        n_folds=len(decoding.folds),
        decoder=type(decoding.decoder).__name__,
        band_hz=plan.band_hz,
        background_nv_rthz=background,
        layout=_layout(decoding),
        sites=settings.sites,
        offset=settings.offset,
        tolerance=settings.tolerance,
        added_nv_rthz=settings.added_nv_rthz,
        pitch=found.get("pitch"),
        count=found.get("count"),
        contact=found.get("contact"),
        contact_pitch_mm=curves.contact_step(decoding) * pitch_mm if "contact" in found else None,
        noise=noise.result() if noise else None,
        windows=epocher.task.chosen_windows(decoding.gathered, decoding.folds, epocher.step_s),
        notes=list(dict.fromkeys(notes)),
    )


def _possible_curves(
    decoding: ArrayDecoding, settings: ArraySettings
) -> tuple[list[str], list[str]]:
    """Return the wanted curves that the data allows, and a note on the others."""
    names = [name for name in _ARRAYS if settings.wants(name)]
    on_grid = [name for name in names if name != "count"]
    if not on_grid or not (why := curves.why_no_grid_study(decoding)):
        return names, []
    message = f"Pitch and contact size cannot be studied: {why}."
    if any(map(settings.demands, on_grid)):
        raise UserError(message)
    return ["count"], [message]


def _with_costs(
    frontends: Mapping[str, Replayer], diameter_mm: float | None
) -> tuple[dict[str, Replayer], list[str]]:
    """Return the front ends that can be laid over the map, and a note on the others."""
    devices, left_out = {}, []
    for name, device in frontends.items():
        if getattr(device, "wired_channels", None):
            raise UserError(
                f"{name} is wired to fixed channels, and this study chooses the sites. Set "
                f"devices.{name}.wired_channels=null."
            )
        if states_costs(device):
            devices[name] = fit_contacts(device, diameter_mm)
        elif name != "ideal":
            left_out.append(name)
    note = f"Front ends that state no budget are not on the map: {listing(left_out)}."
    return devices, [note] * bool(left_out)


def _counted(job: Callable[[], None], progress: Progress) -> None:
    job()
    progress.step()


def _layout(decoding: ArrayDecoding) -> Layout:
    grid, recording = decoding.grid, decoding.recording
    n_rows, n_columns = grid.shape if grid.pitch_mm else (None, None)
    return Layout(
        n_channels=recording.n_channels,
        n_good_channels=len(decoding.good),
        n_rows=n_rows,
        n_columns=n_columns,
        pitch_mm=grid.pitch_mm,
        electrode_diameter_mm=recording.electrode_diameter_mm,
    )
