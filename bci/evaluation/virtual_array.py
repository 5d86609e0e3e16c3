"""What a sparser, smaller or coarser array would have recorded, from a denser one's recording."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bci.core.arrays import Indices, Volts
from bci.core.channels import as_list, matching
from bci.core.errors import UserError, require_count, require_range, suggest
from bci.core.recording import Recording, load_if_small
from bci.core.text import counted, listing
from bci.dsp.spectrum import welch_spectrum
from bci.evaluation.site_grid import SiteGrid, find_grid
from bci.features.pipeline import SURVEY_SEGMENTS, PowerFeatures
from bci.features.screening import find_bad_channels, find_mains_hz
from bci.io.conversion import RecordingLike, as_recording

# A site that loses this much more of its samples than the median one is bad.
_MAX_EXTRA_LOSS = 0.1
_REFERENCED_SHARE = 1e-3

MERGED_NOISE_NOTE = (
    "Averaging sites also averages the original amplifier's noise, which one amplifier on a larger "
    "contact would not. Added noise and front ends come after the average."
)


def virtual_array(
    recording: RecordingLike,
    *,
    every: int | None = None,
    merge: int = 1,
    offset: int | Sequence[int] = 0,
    region_mm: Sequence[Sequence[float]] | None = None,
    channels: str | Sequence[str] | None = None,
    bad_channels: str | Sequence[str] | None = None,
) -> Recording:
    """Return the recording of fewer sites, or of larger contacts. No label is looked at.

    The region is taken first. `every` and `merge` then count along both axes of the grid, or in
    the channels' order where they lie on none. A large recording is read on demand.

    Args:
        recording: The dense array's signal: a `Recording`, or MNE's `Raw` or `Epochs`.
        every: Keep every n-th site. With `merge`, the step between contacts; by default they touch.
        merge: Average this many neighbours a side into one contact. Contacts that would reach past
            the edge are left out. A sample that one of its sites lost is lost.
        offset: The first site, counted from 0: one number, or a row and a column.
        region_mm: Keep the sites within [[x_low, x_high], [y_low, y_high]], and optionally z.
        channels: Keep the sites that match these names, patterns (`G*`) or runs (`G1..G8`).
        bad_channels: Sites to leave out. By default, merging leaves out the lost, flat,
            mains-heavy, noisy and unstable ones.

    Returns:
        A `Recording` with the same events, and the new contacts' names and positions.
    """
    recording = as_recording(recording)
    merge = require_count("merge", merge)
    every = merge if every is None else require_count("every", every)
    if every < merge:
        raise UserError(
            f"Contacts of merge={merge} sites would overlap at every={every}. Set every to "
            f"{merge} or more."
        )
    region = _region(recording, region_mm, channels)
    grid = find_grid(recording.positions_mm, recording.n_channels).of(region)
    contacts = [region[each] for each in grid.contacts(every, merge, _offset(offset, every))]
    if every == 1:  # Then a site needs no place on the grid.
        contacts = list(region[:, None])
    if bad_channels is None:
        bad = _screened(recording) if merge > 1 else {}
    else:
        bad = dict.fromkeys(_named(recording, bad_channels, "bad_channels").tolist(), "named bad")
    left_out = [site for each in contacts for site in each.tolist() if site in bad]
    contacts = without_sites(contacts, left_out)
    if not contacts:
        size = "{} × {}".format(*grid.shape)
        raise UserError(
            f"No contact is left of {size} sites. Lower merge or offset, or widen the region."
        )
    notes = _notes(recording, grid, len(contacts), every, merge)
    if left_out:
        reasons = (f"{recording.channel_names[site]} ({bad[site]})" for site in left_out)
        notes.append(f"Left out of the virtual array: {listing(reasons)}.")
    made = of_contacts(recording, contacts)
    made.notes += (*notes, *earlier_reference_note(recording))
    return load_if_small(made)


def without_sites(contacts: Sequence[Indices], bad: Sequence[int]) -> list[Indices]:
    """Return the contacts without these sites, and without those that had no others."""
    good = (each[~np.isin(each, bad)] for each in contacts)
    return [each for each in good if len(each)]


def of_contacts(recording: Recording, contacts: Sequence[Indices]) -> Recording:
    """Return a recording, read on demand, in which each channel is the mean of some sites."""
    names, positions_mm = recording.channel_names, recording.positions_mm
    if positions_mm is not None:
        positions_mm = np.array([positions_mm[each].mean(axis=0) for each in contacts])
    if diameter_mm := recording.electrode_diameter_mm:
        diameter_mm *= math.sqrt(max(map(len, contacts)))  # A disc of the same area of metal.
    average = _averaging(contacts)
    return Recording.from_blocks(
        lambda: map(average, recording.blocks()),
        recording.n_samples,
        len(contacts),
        recording.rate_hz,
        channel_names=[names[x[0]] + f" +{len(x) - 1}" * (len(x) > 1) for x in contacts],
        events=recording.events,
        positions_mm=positions_mm,
        electrode_diameter_mm=diameter_mm,
        simulated=recording.simulated,
        mains_hz=recording.mains_hz,
        allow_lost=recording.allow_lost,
        notes=recording.notes,
        epochs=recording.epochs,
        targets=recording.targets,
    )


def earlier_reference_note(recording: Recording) -> list[str]:
    """Return a note if the sites sum to zero, as they do after a common average."""
    start = np.nan_to_num(next(recording.blocks()))
    if start.mean(axis=1).std() >= _REFERENCED_SHARE * np.median(start.std(axis=0)):
        return []
    return [
        "The recording was already referred to the average of all its sites, so each holds a "
        "little of the others. The features' reference removes that, unless it is none."
    ]


def _averaging(contacts: Sequence[Indices]) -> Callable[[Volts], Volts]:
    sites, sizes = np.concatenate(contacts), np.array([len(each) for each in contacts])
    starts, weights = np.cumsum(sizes) - sizes, (1 / sizes).astype(np.float32)
    if len(sites) == len(contacts):
        return lambda block: block.take(sites, axis=1)
    # A mean of the sites that remain would jump by a lost one's offset, so NaN is passed on.
    return lambda block: np.add.reduceat(block.take(sites, axis=1), starts, axis=1) * weights


def _region(
    recording: Recording,
    region_mm: Sequence[Sequence[float]] | None,
    channels: str | Sequence[str] | None,
) -> Indices:
    sites: Indices = np.arange(recording.n_channels)
    positions_mm = recording.positions_mm
    if channels is not None:
        sites = _named(recording, channels, "channels")
    if region_mm is None:
        if not len(sites):
            raise UserError("channels is empty. Name the sites to keep.")
        return sites
    if positions_mm is None:
        raise UserError(
            "region_mm needs the sites' positions, and this recording has none. Add them with "
            "data.positions, or name the region's sites in channels."
        )
    shapes = [(2, 2), (positions_mm.shape[1], 2)]
    if np.array(region_mm, object).shape not in shapes:
        raise UserError(f"region_mm is {region_mm!r}. Give [[x_low,x_high],[y_low,y_high]].")
    low, high = np.transpose([require_range("region_mm", each) for each in region_mm])
    places = positions_mm[sites, : len(low)]
    inside = ((places >= low - 1e-9) & (places <= high + 1e-9)).all(axis=1)
    if not inside.any():
        spans = np.column_stack([np.fmin.reduce(positions_mm), np.fmax.reduce(positions_mm)])
        raise UserError(f"No site lies in region_mm. The sites span {spans.round(1).tolist()} mm.")
    return sites[inside]


def _named(recording: Recording, patterns: str | Sequence[str], key: str) -> Indices:
    names, found = recording.channel_names, set[str]()
    for pattern in as_list(patterns):
        if not (matches := matching(names, pattern)):
            raise UserError(f"{key}: nothing matches '{pattern}'. {suggest(pattern, names)}")
        found.update(matches)
    return np.flatnonzero([name in found for name in names])


def _offset(offset: int | Sequence[int], every: int) -> tuple[int, int]:
    pair = list(np.array(offset, object).ravel()) if np.ndim(offset) else [offset] * 2
    if len(pair) != 2:
        raise UserError(f"offset is {offset!r}. Give one number, or [row,column].")
    row, column = (require_count("offset", each, minimum=0, maximum=every - 1) for each in pair)
    return row, column


def _screened(recording: Recording) -> dict[int, str]:
    spectrum = welch_spectrum(recording, max_segments=SURVEY_SEGMENTS)
    low_hz, high_hz = require_range("band_hz", PowerFeatures.band_hz)
    band_hz = min(low_hz, 0.25 * recording.rate_hz), min(high_hz, 0.45 * recording.rate_hz)
    bad = find_bad_channels(spectrum, band_hz, recording.mains_hz or find_mains_hz(spectrum))
    return dict.fromkeys(often_lost(recording), "often lost") | bad


def often_lost(recording: Recording) -> list[int]:
    """Return the sites whose gaps would spoil a merged contact."""
    if not recording.allow_lost:
        return []
    lost = np.sum([np.isnan(block).sum(axis=0) for block in recording.blocks()], axis=0)
    return np.flatnonzero(lost > np.median(lost) + _MAX_EXTRA_LOSS * recording.n_samples).tolist()


def _notes(
    recording: Recording, grid: SiteGrid, n_contacts: int, every: int, merge: int
) -> list[str]:
    text = f"Virtual array: {counted(n_contacts, 'contact')} from {recording.n_channels} sites"
    if merge > 1:
        text += f", each the mean of {' × '.join(str(merge) for n in grid.shape if n > 1)}"
    if every > 1 and grid.pitch_mm:
        text += f", at a pitch of {every * grid.pitch_mm:.3g} mm"
    elif every > 1:
        why = "there are no positions" if recording.positions_mm is None else "they lie on no grid"
        text += f", in steps of {every} in the channels' order, since {why}"
    notes = [f"{text}.", *[MERGED_NOISE_NOTE] * (merge > 1)]
    if every > 1 and (n_unplaced := np.sum(grid.cells[:, 0] < 0)):
        notes.append(f"Sites left out for having no position: {n_unplaced}.")
    return notes
