"""MNE's `Raw` in memory, with its labels and spoilt stretches taken as those of a file are."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci.core.channels import Names, choose_channels
from bci.core.events import is_label
from bci.core.mne_bridge import raw_source
from bci.core.recording import Recording, load_if_small
from bci.core.source import Source
from bci.io.events import Labelling
from bci.io.joining import join_runs
from bci.io.opening import Proposal
from bci.io.reading import Options
from bci.io.run import Run
from bci.io.targets import read_targets, target_channels
from bci.io.timeline import Timeline

if TYPE_CHECKING:
    import mne

# Where a system has several stim channels, one of these sums the others.
_SUMMED_STIM = ("STI101", "STI 014")


def read_raw(raw: "mne.io.BaseRaw", labels: Names | None, targets: Names | None) -> Recording:
    """Return the good brain channels. `as_recording` describes the arguments."""
    source = raw_source(raw, Path("The Raw"), "MNE")
    followed = target_channels(source, targets, None)
    labelling = Labelling(labels or _default_labels(raw, source), (), None)
    reserved = dict.fromkeys((each.name for each in followed), "target")
    reserved |= dict.fromkeys((each.name for each in labelling.channels(source)), "gave the labels")
    channels, left_out = choose_channels(source, None, None, reserved)
    marks = labelling.read(source, channels[0].bank, Options())
    runs = [Run(source, channels, np.ones(len(channels)), marks)]
    timeline = Timeline(runs)
    recording = join_runs(runs, timeline, left_out, None, None, Proposal())
    if followed:
        found = read_targets([(source, followed, timeline.placers[0])], recording.duration_s, {})
        recording = recording.with_targets(found)
    # A preloaded Raw can be changed in place later, so it is copied whatever its size.
    return load_if_small(recording, 4 * raw.n_times * len(channels) if raw.preload else None)


def _default_labels(raw: "mne.io.BaseRaw", source: Source) -> str:
    """Return `annotations`, or where those label nothing the stim channel that holds codes."""
    if any(is_label(mark.label) for mark in source.marks or ()):
        return "annotations"
    stim = [each.name for each in source.channels if each.kind == "stim" and not each.bad]
    stim = [name for name in _SUMMED_STIM if name in stim] or stim
    changing = [name for name in stim if np.ptp(raw.get_data(raw.ch_names.index(name)))]
    return changing[0] if len(changing) == 1 else "annotations"
