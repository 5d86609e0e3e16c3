"""Neuralynx sessions, written record by record."""

import struct
from pathlib import Path

import numpy as np

RATE = 2000
GAIN = 3.0517578125e-8
START_US = 1_700_000_000_000_000
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (3, 20 * 512), dtype=np.int16)
OPENED = "## Time Opened: (m/d/y): 10/4/2003  At Time: 10:3:0.578"
HEADERS = {
    "pegasus": """######## Neuralynx Data File Header
-FileType NCS
-FileVersion 3.4
-ProbeName
-TimeCreated 2023/11/02 13:39:27
-TimeClosed File was not closed properly
-RecordSize 1044
-ApplicationName Pegasus "2.1.3 "
-AcquisitionSystem AcqSystem1 ATLAS
-SamplingFrequency {rate}
-ADBitVolts {gain:.24f}
-AcqEntName {name}
-ADChannel {number}
-InputRange 1000
-InputInverted {inverted}
-DSPLowCutFilterEnabled False
-DSPHighCutFilterEnabled False
-DspDelayCompensation {compensation}
-DspFilterDelay_µs {delay_us}
""",
    "cheetah 4": f"""######## Neuralynx Data File Header
## File Name: D:\\Données\\CSC14.Ncs
{OPENED}
-CheetahRev 4.0.2
-NLX_Base_Class_Name\t{{name}}
-NLX_Base_Class_Type\tCscAcqEnt
\t-ADChannel\t{{number}}
\t-SamplingFrequency\t{{rate}}
\t-ADBitVolts\t{{gain}}
""",
    "bml": f"""######## Neuralynx Data File Header
## File Name: null
{OPENED}
-NLX_Base_Class_Type\tBmlAcq
-ADChannel\t{{number}}
-SamplingFrequency\t{{rate}}
-ADBitVolts\t{{gain}}
""",
    "blank": "",
}
TTL = "TTL {} on AcqSystem1_0 board 0 port {} value (0x{:04X})."


def stamps(n_records=20, rate=RATE, start_us=START_US):
    return start_us + np.round(np.arange(n_records) * 512e6 / rate).astype(np.int64)


def ncs(path, counts=COUNTS[0], at_us=None, n_valid=512, style="pegasus", code="cp1252", **keys):
    path = Path(path)
    usual = {"name": path.stem, "number": 1, "rate": RATE, "gain": GAIN, "inverted": False}
    keys = usual | {"compensation": "Enabled", "delay_us": 3984} | keys
    content = HEADERS[style].format(**keys).replace("\n", "\r\n").encode(code).ljust(16384, b"\0")
    rows = np.reshape(counts, (-1, 512))
    at_us = stamps(len(rows), keys["rate"]) if at_us is None else at_us
    for row, stamp, n in zip(rows, at_us, np.broadcast_to(n_valid, len(rows)), strict=True):
        content += struct.pack("<QIII", stamp, keys["number"], int(keys["rate"]), n)
        content += row.astype("<i2").tobytes()
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_bytes(content)
    return path


def ttl(at_us, value, port=0, direction="Input"):
    return at_us, value, TTL.format(direction, port, value)


def nev(events, path="s/Events.nev"):
    """Write (microseconds, TTL value, text) events."""
    header = f"######## Neuralynx Data File Header\r\n{OPENED}\r\n-FileType Event\r\n"
    content = header.encode().ljust(16384, b"\0")
    for at_us, value, text in events:
        stored = text.encode("cp1252") + b"\0left over"
        content += struct.pack("<hhhQhH6x32x128s", 0, 0, 2, int(at_us), 11, value, stored)
    Path(path).write_bytes(content)
    return Path(path)


def session(folder="s", names=("G1", "G2", "G10"), **details):
    for number, name in enumerate(names):
        ncs(f"{folder}/{name}.ncs", COUNTS[number], number=number, **details)
    return Path(folder)
