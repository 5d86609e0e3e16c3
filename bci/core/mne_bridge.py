"""To and from MNE's `Raw` and `Epochs`. MNE is slow to import, so it is imported when used."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci.core.arrays import Floats, Volts
from bci.core.epochs import Epoch, epoch_events
from bci.core.errors import UserError
from bci.core.events import LOST_MARK, UNLABELLED, Event
from bci.core.limits import MEMORY
from bci.core.source import Bank, Channel, Loss, Source, TrialLabels, laid_trials, trials_bank
from bci.core.stamp import apply_stamp
from bci.core.text import counted

if TYPE_CHECKING:
    import mne


def raw_source(raw: "mne.io.BaseRaw", path: Path, format_name: str) -> Source:
    """Return what a `Raw` holds, in the volts that MNE gives."""

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        return raw.get_data(list(columns), start, stop).T

    bank = Bank(float(raw.info["sfreq"]), int(raw.n_times), len(raw.ch_names), read)
    marks = [
        Event(float(m["onset"]) - raw.first_time, float(m["duration"]), str(m["description"]))
        for m in raw.annotations
    ]
    source = Source(
        path, format_name, _channels(raw.info, bank), marks, mains_hz=raw.info["line_freq"]
    )
    source.losses = [Loss(at, at + length) for at, length, text in marks if text == LOST_MARK]
    apply_stamp(source, raw.info["description"] or "")
    return source


def epochs_source(epochs: "mne.BaseEpochs", path: Path, format_name: str) -> Source:
    """Return what loaded `Epochs` hold, labelled by `event_id` or by a column of metadata."""
    if not len(epochs):
        raise UserError(f"{path.name} holds no epochs. Check what dropped them all.")
    volts, info = epochs.get_data(copy=False, verbose="error"), epochs.info
    if np.iscomplexobj(volts):
        raise UserError(f"{path.name} holds complex numbers. Give the epochs before any transform.")

    def read(number: int, first: int, last: int, columns: Sequence[int]) -> Floats:
        return np.asarray(volts[number, list(columns), first:last].T)

    rate_hz, lengths = float(info["sfreq"]), [volts.shape[2]] * len(volts)
    bank = trials_bank(rate_hz, lengths, volts.shape[1], read)
    source = Source(path, format_name, _channels(info, bank), mains_hz=info["line_freq"])
    # Events keep counting the samples of the Raw after the epochs are decimated or resampled.
    raw_hz = float(np.ravel(getattr(epochs, "_raw_sfreq", rate_hz))[0])
    samples, start_s = epochs.events[:, 0].astype(np.int64), round(float(epochs.tmin), 12)
    origins = samples * (rate_hz / raw_hz) + start_s * rate_hz
    if np.array_equal(samples, epochs.selection):  # EpochsArray's default, which only counts.
        origins[:] = np.nan
    source.origins_certain = raw_hz != rate_hz and bool((np.diff(samples) > 1).all())
    names = {code: name for name, code in reversed(epochs.event_id.items())}
    labels = _as_labels(names.get(code, code) for code in epochs.events[:, 2])
    source.trials = laid_trials(lengths, start_s, _durations_s(epochs, labels, raw_hz), origins)
    source.trial_labels, source.default_labels = {"event_id": labels}, "event_id"
    for column in getattr(epochs.metadata, "columns", ()):
        source.trial_labels.setdefault(str(column), _as_labels(epochs.metadata[column]))
    if n_dropped := sum(bool(why) and "IGNORED" not in why for why in epochs.drop_log):
        source.notes.append(f"MNE had dropped {counted(n_dropped, 'epoch')}.")
    if epochs.baseline is not None:
        source.notes.append(
            "The epochs were baseline-corrected. That leaves band power as it was, but front ends "
            "do not see the electrodes' offsets."
        )
    apply_stamp(source, info["description"] or "")
    return source


def _as_labels(values: Iterable[object]) -> TrialLabels:
    present = ("" if value is None else value for value in values)
    texts = (f"{value:.10g}" if isinstance(value, float) else str(value) for value in present)
    return [None if text in ("", "nan", "<NA>", UNLABELLED) else text for text in texts]


def _durations_s(epochs: "mne.BaseEpochs", labels: TrialLabels, raw_hz: float) -> list[float]:
    """Return the length of the annotation that each event was made from, or else 0."""
    marks, durations_s = epochs.annotations, [0.0] * len(labels)
    if marks is None:
        return durations_s
    # A marker of one sample has no length. FIF keeps both ends in single precision.
    lasting = marks.duration * raw_hz > 1.5
    for number, onset_s in enumerate(epochs.events[:, 0] / raw_hz):
        near = abs(marks.onset - onset_s) <= 1 / raw_hz + 1e-7 * abs(onset_s)
        for index in np.flatnonzero(near & lasting):
            if marks.description[index] == labels[number]:
                durations_s[number] = round(marks.duration[index] * raw_hz) / raw_hz
    return durations_s


def _channels(info: "mne.Info", bank: Bank) -> list[Channel]:
    bads = set(info["bads"])
    positions_mm = 1e3 * np.array([channel["loc"][:3] for channel in info["chs"]])
    known = np.asarray(np.isfinite(positions_mm).all(axis=1) & np.nan_to_num(positions_mm).any())
    return [
        Channel(name, bank, i, 1.0, kind, name in bads, positions_mm[i] if known[i] else None)
        for i, (name, kind) in enumerate(zip(info.ch_names, info.get_channel_types(), strict=True))
    ]


def describe_raw(
    raw: "mne.io.BaseRaw | mne.BaseEpochs",
    events: Sequence[Event],
    positions_mm: Floats | None,
    mains_hz: float | None,
) -> None:
    """Give `raw` these events, positions and mains frequency."""
    import mne

    raw.info["line_freq"] = mains_hz
    if positions_mm is not None:
        for channel, position_mm in zip(raw.info["chs"], positions_mm, strict=True):
            channel["loc"][:3] = np.append(position_mm, 0)[:3] / 1e3
    if events:
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)), verbose="error")


def epochs_array(
    volts: Callable[[], Volts], info: "mne.Info", epochs: Sequence[Epoch], events: Sequence[Event]
) -> tuple["mne.EpochsArray", list[Event]]:
    """Return cut trials as MNE holds them, and their events on its clock."""
    import mne

    rate_hz, (_, n_times, start_s) = info["sfreq"], epochs[0]
    if any(
        e.stop - e.start != n_times or abs(e.start_s - start_s) * rate_hz > 1e-3 for e in epochs
    ):
        raise UserError(
            "MNE's Epochs share one time axis, and these trials differ in length or start. Crop "
            "them alike with data.crop_s=[START,STOP], or export them as .npz."
        )
    MEMORY.check("Making MNE's Epochs", 8 * epochs[-1].stop * info["nchan"])
    own = epoch_events(epochs, events, rate_hz)
    labels = [event.label if event else UNLABELLED for event in own]
    codes = {label: code for code, label in enumerate(sorted(set(labels)), 1)}
    first = max(-round(start_s * rate_hz), 0)
    table = np.array([(first + k * n_times, 0, codes[label]) for k, label in enumerate(labels)])
    trials = volts().reshape(len(epochs), n_times, -1).transpose(0, 2, 1).astype(np.float64)
    made = mne.EpochsArray(trials, info, table, start_s, codes, verbose="error")
    if abs(made.tmin - start_s) * rate_hz > 1e-3:  # MNE rounds it to a whole sample.
        made.shift_time(start_s, relative=False)
    onsets_s = (table[:, 0] / rate_hz).tolist()
    return made, [e._replace(onset_s=at_s) for e, at_s in zip(own, onsets_s, strict=True) if e]
