"""Another vendor's amplifier, as a process that uses nothing but pylsl.

Its first line of input describes the stream. Each further line is a command, answered with the
time. Sample k is stamped `start` + k / rate on the LSL clock.
"""

import json
import os
import sys

import numpy as np
import pylsl


def main():
    assert os.path.isfile(os.environ["LSLAPICFG"])  # noqa: PTH113
    spec = json.loads(sys.stdin.readline())
    values, name = np.load(spec["file"]), spec["name"]
    info = pylsl.StreamInfo(
        name, "EEG", values.shape[1], spec["rate_hz"], spec["format"], spec["source_id"]
    )
    channels = info.desc().append_child("channels")
    for label in spec["labels"]:
        channel = channels.append_child("channel").append_child_value("label", label)
        for key, value in spec["fields"].items():
            channel.append_child_value(key, value)
    outlet = pylsl.StreamOutlet(info)
    markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", ""))
    print(pylsl.local_clock(), flush=True)
    for line in sys.stdin:
        command = json.loads(line)
        if "marker" in command:
            markers.wait_for_consumers(120)
            markers.push_sample([command["marker"]], command["stamp_s"])
        else:
            outlet.wait_for_consumers(120)
            first, end, size = command["first"], command["end"], command["size"]
            for at in range(first, end, size):
                rows = np.arange(at, min(at + size, end))
                outlet.push_chunk(values[rows], command["start_s"] + rows / command["true_hz"])
        print(pylsl.local_clock(), flush=True)


main()
