"""Neuralynx: a folder with one .ncs file a channel, or several in a row, and .nev files of events.

It is parsed directly. neo refuses channels whose gaps differ, and keeps every file open.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci.core.arrays import Floats
from bci.core.channels import BRAIN_KINDS, kind_by_name
from bci.core.errors import UserError
from bci.core.source import Bank, Channel, Source, distinct_names
from bci.core.text import listing
from bci.io import limits
from bci.io.formats.neuralynx_events import add_events
from bci.io.formats.neuralynx_files import (
    HEADER_BYTES,
    Header,
    count_records,
    is_channel,
    split_number,
)
from bci.io.formats.neuralynx_grid import Grid, Part, Pieces, Track
from bci.io.formats.neuralynx_records import RECORD, Timing, first_rate_hz, read_run, read_timing
from bci.io.reading import Options, choose_part, damaged, unsupported

# Microwires are sampled at 30 kHz or more, and macroelectrodes at a few kHz.
_MAX_MACRO_HZ = 10_000
# A stated rate this close to the stamps' is kept. Events follow the stamps either way.
_MAX_DRIFT = 1e-4
_SAME_CLOCK = 1e-3
_MAX_VOLTS_A_COUNT = 1.0


@dataclass(frozen=True)
class _File:
    """An .ncs file that holds records. `gain` gives volts at the electrode, if `has_unit`."""

    path: Path
    name: str
    rate_hz: float
    gain: float
    has_unit: bool
    delay_us: float


_Files = tuple[_File, ...]


class _Scanner:
    """Finds each channel's timing once, and only when it is needed: that reads all of its files."""

    def __init__(self) -> None:
        self._known: dict[bytes, Timing] = {}
        self._tracks: dict[_Files, Track] = {}

    def track(self, files: _Files) -> Track:
        """Return the timing of a channel's files, or refuse files that do not follow each other."""
        if files not in self._tracks:
            track = tuple(
                Part(read_timing(x.path, x.rate_hz, self._known), x.delay_us) for x in files
            )
            for (first, a), (second, b) in pairwise(zip(files, track, strict=True)):
                if b.timing.knots_us[0] <= a.timing.knots_us[-2]:
                    raise UserError(
                        f"{second.path.name} starts before {first.path.name} ends, so they are "
                        "separate recordings. Give data.path as a glob that finds one, such as "
                        f"{second.path.with_name('*' + second.path.name[-9:])}."
                    )
            self._tracks[files] = track
        return self._tracks[files]


def open_file(path: Path, options: Options) -> Source:
    """Open the chosen .ncs files as channels, with the events of their folder."""
    members, folder = getattr(path, "members", None) or (path,), Path(path).parent
    limits.check_channels(folder, len({split_number(each)[0] for each in members}))
    whole = folder if folder.name.strip(".") else folder.resolve()
    source = Source(whole if len(members) > 1 else Path(path), "Neuralynx", [])
    scanner, faults = _Scanner(), list[UserError]()
    found = _channels(_files(source, members, faults))
    streams, grid, chosen = _streams(found), None, None
    while grid is None:
        if not streams or (faults and options.stream and chosen):
            raise faults[-1 if options.stream else 0] if faults else _no_samples(source.path)
        chosen = _choose_stream(source.path, streams, options.stream)
        if signal := _sound(streams.pop(chosen), scanner, faults):
            grid = Grid([scanner.track(files) for files in signal.values()])
    stated_hz = next(iter(signal.values()))[0].rate_hz
    rate_hz = _settle_rate(source, grid.timing, stated_hz)
    limits.check_size(source.path, len(signal), grid.n_samples, rate_hz)
    source.channels = _as_channels(signal, _bank(signal, scanner, grid, rate_hz, rate_hz))
    for others in streams.values():
        source.channels += _side_channels(others, scanner, grid, rate_hz, faults)
    order = {name: number for number, name in enumerate(found)}
    source.channels.sort(key=lambda channel: order[channel.name])
    source.breaks, source.span = grid.breaks(rate_hz), (span := grid.span())
    source.notes += [f"A channel was left out. {fault}" for fault in faults[:3]]
    source.notes += [f"So were {len(faults) - 3} more."] * (len(faults) > 3)
    source.notes += _notes(folder, members, signal, scanner, grid)
    if streams:
        keys = " or ".join(f"data.stream={rate}" for rate in list(streams)[:4])
        source.notes.append(
            f"The default channels are at {chosen} Hz. For another rate, add {keys}."
        )
    add_events(
        source,
        folder,
        {split_number(file.path)[1] for files in signal.values() for file in files},
        1e6 * span.stop_s,
        lambda times_us: grid.rows(times_us) / rate_hz,
        grid.recorded,
    )
    return source


def _no_samples(path: Path) -> UserError:
    return UserError(
        f"{path.name} holds only a header for each channel, and no samples. Nothing was recorded "
        "there; look for files that end in _0001.ncs, or for the next session's folder."
    )


def _files(source: Source, paths: Sequence[Path], faults: list[UserError]) -> list[_File]:
    """Return the files that hold records, and note the others."""
    files, empty, cut = [], [], []
    for path in paths:
        n_records, n_spare = count_records(path, RECORD)
        if path.stat().st_size < HEADER_BYTES:
            faults.append(damaged(path, "it is shorter than a Neuralynx header"))
        elif not n_records:
            empty.append(path.name)
        elif (file := _file(path)) is None:
            faults.append(damaged(path, "neither its header nor its records state a usable rate"))
        else:
            files.append(file)
            cut += [path.name] * bool(n_spare)
    if empty:
        source.notes.append(f"Files with a header and no samples, left out: {listing(empty)}.")
    if cut:
        source.notes.append(f"Files that end within a record, which was left out: {listing(cut)}.")
    return files


def _file(path: Path) -> _File | None:
    header = Header(path)
    rate_hz = header.number("samplingfrequency") or first_rate_hz(path)
    if rate_hz is None or not 1e-3 <= rate_hz <= limits.MAX_RATE_HZ:
        return None
    volts = header.number("adbitvolts")
    if volts and volts > _MAX_VOLTS_A_COUNT:
        volts = None
    # With compensation on, the recorder has already taken the filters' delay off the stamps.
    late = header.switch("dspdelaycompensation") is False
    return _File(
        path,
        header.text("acqentname") or header.text("nlx_base_class_name"),
        rate_hz,
        (volts or 1.0) * (-1 if header.switch("inputinverted") else 1),
        volts is not None,
        min(header.number("dspfilterdelay*") or 0.0, 1e9) if late else 0.0,
    )


def _channels(files: Sequence[_File]) -> dict[str, _Files]:
    """Join continuation files. A channel has its header's name, or else its file's."""
    series = defaultdict(list)
    for file in files:
        stem, _ = split_number(file.path)
        series[stem.casefold(), file.name, file.rate_hz, file.has_unit].append(file)
    joined = [sorted(each, key=lambda x: split_number(x.path)[1]) for each in series.values()]
    counts = Counter(first.name for first, *_ in joined)
    names = [x.name if x.name and counts[x.name] == 1 else x.path.stem for x, *_ in joined]
    return dict(zip(distinct_names(names), map(tuple, joined), strict=True))


def _streams(channels: dict[str, _Files]) -> dict[str, dict[str, _Files]]:
    streams: dict[str, dict[str, _Files]] = defaultdict(dict)
    for name, files in channels.items():
        streams[f"{files[0].rate_hz:g}"][name] = files
    return dict(streams)


def _kind(name: str) -> str:
    """Return the type that a name implies. Labs put an x before other inputs, to sort them last."""
    return kind_by_name(re.sub(r"^x(?=[A-Z])", "", name))


def _choose_stream(path: Path, streams: dict[str, dict[str, _Files]], given: str | None) -> str:
    """Return the rate that was asked for, or else that of the macroelectrodes."""

    def merit(rate: str) -> tuple[bool, int, float]:
        n_brain = sum(_kind(name) in BRAIN_KINDS for name in streams[rate])
        return n_brain > 1 and float(rate) <= _MAX_MACRO_HZ, n_brain, float(rate)

    about = {rate: f"{len(channels)} channels" for rate, channels in streams.items()}
    given = given and given.lower().removesuffix("hz").strip().removesuffix(".0")
    return choose_part(path, "stream", given, about, [max(streams, key=merit)])


def _sound(
    channels: dict[str, _Files], scanner: _Scanner, faults: list[UserError]
) -> dict[str, _Files]:
    """Return the channels whose timing can be read."""
    sound = {}
    for name, files in channels.items():
        try:
            scanner.track(files)
            sound[name] = files
        except UserError as error:
            faults.append(error)
    return sound


def _settle_rate(source: Source, timing: Timing, stated_hz: float) -> float:
    measured_hz = 1e6 / timing.period_us
    if abs(measured_hz / stated_hz - 1) <= max(_MAX_DRIFT, timing.period_error or 0):
        return stated_hz
    source.notes.append(
        f"The header states {stated_hz:g} Hz, but the time stamps give {measured_hz:.7g} Hz, which "
        "was used."
    )
    return float(f"{measured_hz:.9g}")


def _bank(
    channels: dict[str, _Files], scanner: _Scanner, grid: Grid, rate_hz: float, grid_hz: float
) -> Bank:
    """Return counts of each channel's first file, with NaN where it has no sample."""
    listed, ratio = list(channels.values()), rate_hz / grid_hz

    @cache
    def placed(part: Part) -> Pieces:
        return grid.pieces(part, ratio)

    @cache
    def parts(column: int) -> list[tuple[Path, float, Pieces]]:
        files = listed[column]
        pairs = list(zip(files, scanner.track(files), strict=True))
        for file, (timing, _) in pairs:
            off = abs(ratio * timing.period_us / grid.timing.period_us - 1)
            errors = (timing.period_error, grid.timing.period_error)
            if None not in errors and off > _SAME_CLOCK + sum(filter(None, errors)):
                remedy = "Give data.path as a glob of the channels that share one."
                raise unsupported(file.path, "another sampling clock than its neighbours", remedy)
        return [(x.path, x.gain / abs(files[0].gain), placed(part)) for x, part in pairs]

    def read(start: int, stop: int, columns: Sequence[int]) -> Floats:
        values = np.full((len(columns), stop - start), np.nan)
        for row, column in zip(values, columns, strict=True):
            for path, gain, (starts, stops, records, offsets) in parts(column):
                for at in range(stops.searchsorted(start, "right"), starts.searchsorted(stop)):
                    first, last = max(start, int(starts[at])), min(stop, int(stops[at]))
                    shift = int(offsets[at] - starts[at])
                    counts = read_run(path, int(records[at]), first + shift, last + shift)
                    row[first - start : last - start] = gain * counts
        return values.T

    return Bank(rate_hz, round(grid.n_samples * ratio), len(listed), read)


def _as_channels(channels: dict[str, _Files], bank: Bank) -> list[Channel]:
    return [
        Channel(
            name,
            bank,
            column,
            abs(first.gain) if first.has_unit else None,
            None if _kind(name) == kind_by_name(name) else _kind(name),
        )
        for column, (name, (first, *_)) in enumerate(channels.items())
    ]


def _side_channels(
    channels: dict[str, _Files],
    scanner: _Scanner,
    grid: Grid,
    grid_hz: float,
    faults: list[UserError],
) -> list[Channel]:
    """Return channels of another rate, cut to the signal's times so that its events hold."""
    channels = dict(channels)
    while channels and not _sound(dict([first := next(iter(channels.items()))]), scanner, faults):
        del channels[first[0]]
    if not channels:
        return []
    timing = max((part.timing for part in scanner.track(first[1])), key=lambda x: x.lengths.sum())
    rate_hz, stated_hz = grid_hz * grid.timing.period_us / timing.period_us, first[1][0].rate_hz
    if abs(rate_hz - stated_hz) * grid.n_samples / grid_hz < 0.5 or timing.period_error is None:
        rate_hz = stated_hz
    found = _as_channels(channels, _bank(channels, scanner, grid, rate_hz, grid_hz))
    for channel in found:
        if rate_hz > grid_hz and _kind(channel.name) in BRAIN_KINDS:
            channel.kind = "micro" if rate_hz > _MAX_MACRO_HZ else "macro"
    return found


def _notes(
    folder: Path, members: Sequence[Path], signal: dict[str, _Files], scanner: _Scanner, grid: Grid
) -> list[str]:
    notes = []
    files = [file for each in signal.values() for file in each]
    tracks = {name: scanner.track(each) for name, each in signal.items()}
    if (n_others := sum(map(is_channel, folder.iterdir())) - len(members)) > 0:
        notes.append(
            f"Each .ncs file is one channel, and {n_others} more in the folder were not read. For "
            "all of them, give the folder as data.path."
        )
    if (n_parts := max(map(len, signal.values()))) > 1:
        notes.append(f"Continuation files were joined by their times: up to {n_parts} a channel.")
    if inverted := [name for name, each in signal.items() if each[0].gain < 0]:
        which = "The inputs" if len(inverted) == len(signal) else listing(inverted)
        notes.append(f"{which} were recorded inverted, which was undone.")
    if delays_ms := [f"{x / 1e3:g}" for x in sorted({file.delay_us for file in files} - {0})]:
        notes.append(
            f"The recorder did not compensate its filters' delay of {listing(delays_ms)} ms, so "
            "that was taken off the samples' times."
        )
    if stray := [name for name, each in tracks.items() if any(x.timing.n_left_out for x in each)]:
        notes.append(f"Records that are invalid or out of order were left out of {listing(stray)}.")
    lengths = {name: sum(x.timing.lengths.sum() for x in each) for name, each in tracks.items()}
    if longer := [name for name, length in lengths.items() if length > grid.n_samples]:
        notes.append(f"Cut to the times that most channels share: {listing(longer)}.")
    return notes
