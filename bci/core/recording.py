"""A multichannel signal with its rate, names, events and electrode positions."""

import copy
import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bci.core.arrays import Floats, Volts, as_block, block_length
from bci.core.channels import choose_channels
from bci.core.epochs import Epoch, check_epochs, join_epochs
from bci.core.errors import UserError, require_count, require_number, require_range
from bci.core.events import Event as Event
from bci.core.events import is_label
from bci.core.mne_bridge import describe_raw, epochs_array, epochs_source, raw_source
from bci.core.simulated import PARTLY, data_kind
from bci.core.source import channel_positions_mm
from bci.core.stamp import simulated_mark
from bci.core.targets import Targets
from bci.core.trials import TrialRun, epochs_and_events, select_trials

if TYPE_CHECKING:
    import mne

BlockSource = Callable[[], Iterable[Volts]]

# Up to this size a recording is worth holding in memory; past it, it is read block by block.
MEMORY_BYTES = 256 << 20


class Recording:
    """Input-referred volts, float32, of shape (n_samples, n_channels).

    Args:
        volts: The samples.
        rate_hz: Samples a second on each channel.
        channel_names: One distinct name a channel.
        events: `Event`s, or (onset_s, duration_s, label) tuples.
        positions_mm: (n_channels, 2 or 3) electrode positions.
        simulated: Whether a model produced the brain signal. Results repeat it.
        mains_hz: The mains frequency, where known.
        allow_lost: Take NaN as the mark of a lost sample. Otherwise NaN is refused.
        notes: What was found or changed on the way in. Reports repeat them.
        epochs: For cut trials that lie end to end, each one's samples and timing. No filter or
            window crosses their edges. `from_epochs` is the easier way to give them.
        targets: What `TrackTask` decodes: `Targets`, or an array with a row for each sample.
        electrode_diameter_mm: The size of the contacts, where known; 0 for ideal points. Front ends
            that model their electrodes take it.
    """

    def __init__(
        self,
        volts: ArrayLike,
        rate_hz: float,
        channel_names: Sequence[str] | None = None,
        events: Iterable[tuple[float, float, Any]] | None = None,
        positions_mm: ArrayLike | None = None,
        *,
        simulated: bool = False,
        mains_hz: float | None = None,
        allow_lost: bool = False,
        notes: Iterable[str] = (),
        epochs: Iterable[tuple[int, int, float]] = (),
        targets: Targets | ArrayLike | None = None,
        electrode_diameter_mm: float | None = None,
    ) -> None:
        samples = _as_samples(volts)
        self._volts: Volts | None = samples
        self._source: BlockSource | None = None
        self.n_samples, self.n_channels = (int(size) for size in samples.shape)
        self.rate_hz = require_number("rate_hz", rate_hz, above=0)
        self.channel_names = _as_names(channel_names, self.n_channels)
        self.events = _as_events(() if events is None else events)
        self.positions_mm = _as_positions(positions_mm, self.n_channels)
        if electrode_diameter_mm is not None:
            require_number("electrode_diameter_mm", electrode_diameter_mm, minimum=0)
        self.electrode_diameter_mm = electrode_diameter_mm
        self.simulated = simulated if simulated is PARTLY else bool(simulated)
        self.mains_hz = None if mains_hz is None else require_number("mains_hz", mains_hz, above=0)
        self.allow_lost = bool(allow_lost)
        self.notes = tuple(notes)
        self.epochs = check_epochs(epochs, self.n_samples)
        self.targets = self._as_targets(targets)
        self._check_all(samples)

    @classmethod
    def from_blocks(
        cls, source: BlockSource, n_samples: int, n_channels: int, rate_hz: float, **details: Any
    ) -> Self:
        """Make a recording that is read only when walked, so that it need not fit in memory.

        Each call of `source` starts again and yields the same samples, in blocks of any length.
        `details` are the other arguments of `Recording`.
        """
        epochs, targets = details.pop("epochs", ()), details.pop("targets", None)
        recording = cls(np.zeros((1, n_channels), np.float32), rate_hz, **details)
        recording.n_samples = require_count("n_samples", n_samples)
        recording.epochs = check_epochs(epochs, n_samples)
        recording.targets = recording._as_targets(targets)
        recording._volts, recording._source = None, source
        return recording

    @classmethod
    def from_epochs(
        cls,
        trials: Iterable[ArrayLike],
        rate_hz: float,
        labels: Sequence[Any],
        start_s: float | Sequence[float],
        duration_s: float | Sequence[float] = 0.0,
        **details: Any,
    ) -> Self:
        """Make a recording of cut trials, with one event each.

        Args:
            trials: Volts, (n_trials, n_channels, n_times) as in MNE. Lengths may differ in a list.
            rate_hz: Samples a second on each channel.
            labels: Each trial's class.
            start_s: The first sample's time from the event, for all trials or for each.
            duration_s: How long the stimulus or movement lasts; 0 if that is not known.
            details: The other arguments of `Recording`.
        """
        volts, events, epochs = join_epochs(trials, rate_hz, labels, start_s, duration_s)
        return cls(volts, rate_hz, events=events, epochs=epochs, **details)

    @classmethod
    def from_mne(
        cls, raw: "mne.io.BaseRaw | mne.BaseEpochs", *, crop_s: Sequence[float] | None = None
    ) -> "Recording":
        """Take the good brain channels of MNE's `Raw` or `Epochs`, with labels and positions.

        Epochs are screened as `read_recording` screens them, and `crop_s` means the same. Every
        sample and label of a `Raw` is kept; `as_recording` also drops its spoilt trials.
        """
        import mne

        if isinstance(raw, mne.BaseEpochs):
            with mne.use_log_level("error"):  # Loading drops bad epochs, so it gets a copy.
                loaded = raw if raw.preload else raw.copy().load_data()
            source = epochs_source(loaded, Path("The Epochs"), "MNE")
        elif isinstance(raw, mne.io.BaseRaw) and crop_s is None:
            source = raw_source(raw, Path("The Raw"), "MNE")
        else:
            raise UserError("Give MNE's Raw or Epochs, and crop_s only with Epochs.")
        channels, _ = choose_channels(source, None, None, {})
        events, epochs = [m for m in source.marks or () if is_label(m.label)], list[Epoch]()
        if source.trials:
            source.label_trials(source.trial_labels["event_id"])
            run = TrialRun(source, channels)
            select_trials([run], None if crop_s is None else require_range("crop_s", crop_s))
            channels, (epochs, events) = run.channels, epochs_and_events(source.trials, run.rate_hz)
        bank = channels[0].bank
        volts = np.empty((bank.n_samples, len(channels)), np.float32)
        for start, values in bank.walk([channel.column for channel in channels]):
            volts[start : start + len(values)] = values
        return Recording(
            volts,
            bank.rate_hz,
            [channel.name for channel in channels],
            events,
            channel_positions_mm(channels),
            simulated=source.simulated,
            mains_hz=source.mains_hz,
            allow_lost=bool(np.isnan(volts).any()),
            notes=source.notes,
            epochs=epochs,
        )

    def to_mne(self) -> "mne.io.RawArray | mne.EpochsArray":
        """Return the recording as an MNE `Raw` of ECoG channels, or cut trials as `Epochs`."""
        import mne

        info = mne.create_info(self.channel_names, self.rate_hz, "ecog")
        info["description"] = simulated_mark(self.simulated) if self.simulated else None
        if self.epochs:
            made, events = epochs_array(lambda: self.volts, info, self.epochs, self.events)
        else:
            made = mne.io.RawArray(self.volts.T.astype(np.float64), info, verbose="error")
            events = self.events
        describe_raw(made, events, self.positions_mm, self.mains_hz)
        return made

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.rate_hz

    @property
    def partly_simulated(self) -> bool:
        """Whether it is a simulated response on a recorded background. `simulated` is true too."""
        return self.simulated is PARTLY

    @property
    def in_memory(self) -> bool:
        """Whether the samples are held, and not read on demand."""
        return self._volts is not None

    @property
    def volts(self) -> Volts:
        """All samples. A recording that is read on demand is loaded whole."""
        if self._volts is None:
            volts = np.empty((self.n_samples, self.n_channels), np.float32)
            start = 0
            for block in self._checked(self._source) if self._source else ():
                volts[start : start + len(block)] = block
                start += len(block)
            self._volts, self._source = volts, None
        return self._volts

    def blocks(self, n_samples: int | None = None) -> Iterator[Volts]:
        """Yield the samples in order, `n_samples` at a time; the last block may be shorter."""
        length = block_length(self.n_channels) if n_samples is None else n_samples
        require_count("n_samples", length)
        if self._source is None:
            for start in range(0, self.n_samples, length):
                yield self.volts[start : start + length]
        else:
            yield from _rechunk(self._checked(self._source), length)

    def segments(self) -> Iterator["Recording"]:
        """Yield each epoch as a continuous recording without events, or else the recording."""
        if not self.epochs:
            yield self
            return
        pieces = iter([self.volts] if self.in_memory else self.blocks())
        held = np.empty((0, self.n_channels), np.float32)
        for start, stop, _ in self.epochs:
            parts = [held] if len(held) else []
            while sum(map(len, parts)) < stop - start:
                parts.append(next(pieces))
            joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
            segment, held = copy.copy(self), joined[stop - start :]
            segment._volts, segment._source = joined[: stop - start], None
            segment.n_samples, segment.events, segment.epochs = stop - start, [], ()
            yield segment
        next(pieces, None)  # Lets the source finish, and so report what it counted.

    def with_blocks(self, source: BlockSource, *, allow_lost: bool | None = None) -> Self:
        """Return a recording of this shape and these details with other samples.

        It is held in memory if this one is, and read on demand otherwise.
        """
        other = copy.copy(self)
        other._volts, other._source = None, source
        other.allow_lost = self.allow_lost if allow_lost is None else allow_lost
        if self.in_memory:
            _ = other.volts
        return other

    def with_events(self, events: Iterable[tuple[float, float, Any]]) -> Self:
        """Return the same samples under other events."""
        other = copy.copy(self)
        other.events = _as_events(events)
        return other

    def with_targets(self, targets: Targets | ArrayLike | None) -> Self:
        """Return the same samples with other targets."""
        other = copy.copy(self)
        other.targets = self._as_targets(targets)
        return other

    def sha256(self, *, targets: bool = False) -> str:
        """Hash the samples, rate, names, events, epochs and contacts, and if asked the targets."""
        digest = hashlib.sha256(
            repr((self.rate_hz, self.channel_names, [tuple(e) for e in self.events])).encode()
        )
        if self.epochs:
            digest.update(repr([tuple(epoch) for epoch in self.epochs]).encode())
        if targets and self.targets is not None:
            digest.update(repr((self.targets.rate_hz, self.targets.names)).encode())
            digest.update(self.targets.values.tobytes())
        if self.electrode_diameter_mm:  # It changes what a front end makes of the samples.
            digest.update(repr(float(self.electrode_diameter_mm)).encode())
        for block in self.blocks():
            digest.update(block.data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        kind = f"{data_kind(self.simulated)}, " if self.simulated else ""
        kind += f"{len(self.epochs)} epochs, " if self.epochs else ""
        return (
            f"<Recording: {kind}{self.n_channels} channels, {self.duration_s:g} s at "
            f"{self.rate_hz:g} Hz, {len(self.events)} events>"
        )

    def _as_targets(self, targets: Targets | ArrayLike | None) -> Targets | None:
        if targets is None:
            return None
        made = targets if isinstance(targets, Targets) else Targets(targets, self.rate_hz)
        if made is not targets and len(made.values) != self.n_samples:
            raise UserError(
                f"targets has {len(made.values)} rows for {self.n_samples} samples. For another "
                "rate, give bci.Targets(values, rate_hz)."
            )
        for name in set(made.names) & set(self.channel_names):
            raise UserError(
                f"'{name}' is both a target and a channel of the signal, so a decoder could read "
                "its answer. Leave that channel out of the volts."
            )
        return made

    def _checked(self, source: BlockSource) -> Iterator[Volts]:
        start = 0
        for piece in source():
            block = as_block(piece, self.n_channels)
            if start + len(block) > self.n_samples:
                raise UserError(f"The source gave more than its {self.n_samples} samples.")
            self._check(block, start)
            start += len(block)
            yield block
        if start < self.n_samples:
            raise UserError(f"The source ended after {start} of its {self.n_samples} samples.")

    def _check_all(self, volts: Volts) -> None:
        length = block_length(self.n_channels)
        for start in range(0, len(volts), length):
            self._check(volts[start : start + length], start)

    def _check(self, block: Volts, start: int) -> None:
        if np.isfinite(block).all():
            return
        wrong = np.isinf(block) if self.allow_lost else ~np.isfinite(block)
        if wrong.any():
            sample, channel = np.argwhere(wrong)[0]
            where = (
                f"on channel {self.channel_names[channel]} at {(start + sample) / self.rate_hz:g} s"
            )
            if np.isinf(block[sample, channel]):
                raise UserError(f"The signal is infinite {where}. Repair or drop that channel.")
            raise UserError(
                f"The signal is NaN {where}. Repair or drop that channel, or pass allow_lost=True "
                "to treat NaN as lost samples."
            )


def first_blocks(recording: Recording, n_samples: int) -> Iterator[Volts]:
    """Yield the blocks of the first `n_samples`, and read no further."""
    for block in recording.blocks():
        yield block[:n_samples]
        if (n_samples := n_samples - len(block)) <= 0:
            return


def load_if_small(recording: Recording, max_bytes: int | None = None) -> Recording:
    """Return the recording, held in memory up to `max_bytes`; by default `MEMORY_BYTES`."""
    if 4 * recording.n_samples * recording.n_channels <= (max_bytes or MEMORY_BYTES):
        _ = recording.volts
    return recording


def _rechunk(pieces: Iterable[Volts], length: int) -> Iterator[Volts]:
    held: list[Volts] = []
    n_held = 0
    for piece in pieces:
        while len(piece):
            part, piece = piece[: length - n_held], piece[length - n_held :]
            held.append(part)
            n_held += len(part)
            if n_held == length:
                yield held[0] if len(held) == 1 else np.concatenate(held)
                held, n_held = [], 0
    if held:
        yield np.concatenate(held)


def _as_samples(volts: ArrayLike) -> Volts:
    try:
        given = np.asarray(volts)
    except ValueError:
        given = np.empty(0, object)
    if given.dtype.kind not in "fiu":
        raise UserError("volts must be real numbers in an (n_samples, n_channels) array.")
    if given.ndim != 2 or 0 in given.shape:
        raise UserError(
            f"volts has shape {given.shape}. Give (n_samples, n_channels) with at least one of "
            "each; for one channel, use volts[:, None]."
        )
    return np.ascontiguousarray(given, dtype=np.float32)


def _as_names(names: Sequence[str] | None, n_channels: int) -> list[str]:
    if names is None:
        return [f"ch{number}" for number in range(1, n_channels + 1)]
    texts = [str(name) for name in names]
    if len(texts) != n_channels:
        raise UserError(
            f"There are {len(texts)} channel names for {n_channels} channels. Give one name a "
            "column, and check that volts is (n_samples, n_channels)."
        )
    name, count = Counter(texts).most_common(1)[0]
    if count > 1:
        raise UserError(f"{count} channels are named '{name}'. Give each its own name.")
    return texts


def _as_events(events: Iterable[tuple[float, float, Any]]) -> list[Event]:
    checked = []
    for event in events:
        try:
            onset_s, duration_s, label = event
        except (TypeError, ValueError):
            raise UserError(f"An event is {event!r}. Give (onset_s, duration_s, label).") from None
        checked.append(
            Event(
                require_number("An event's onset_s", onset_s),
                require_number("An event's duration_s", duration_s, minimum=0),
                str(label),
            )
        )
    return sorted(checked)


def _as_positions(positions_mm: ArrayLike | None, n_channels: int) -> Floats | None:
    if positions_mm is None:
        return None
    positions = np.array(positions_mm, dtype=np.float64)
    if positions.shape not in ((n_channels, 2), (n_channels, 3)):
        raise UserError(
            f"positions_mm has shape {positions.shape}. Give ({n_channels}, 2) or "
            f"({n_channels}, 3): one row a channel."
        )
    return positions
