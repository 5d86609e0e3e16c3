import pickle
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from files.clinical_layouts import eeglab, refusal
from files.layouts import CODES, MICROVOLTS, RATE, assert_volts, mat5, mat73, npy, npz, said
from scipy import sparse

from bci import read_recording

SIGNAL = {"ecog": MICROVOLTS, "fs": RATE, "unit": "uV"}
TIMES = np.arange(len(MICROVOLTS)) / RATE


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(matlab_class, shape, name, content):
    flags = element(6, struct.pack("<II", matlab_class, 0))
    size = element(5, struct.pack("<ii", *shape)) if shape else b""
    return element(14, flags + size + element(1, name.encode()) + content)


def with_objects(version, variables, **classes):
    """Write objects as MATLAB does: a class name, and numbers that point into its own store."""
    if version == 5:
        path = mat5(variables)
        pointer = matrix(13, (6, 1), "", element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
        with path.open("ab") as file:
            for name, kind in classes.items():
                content = element(1, b"MCOS") + element(1, kind.encode()) + pointer
                file.write(matrix(17, None, name, content))
            file.write(matrix(9, (1, 800), "", element(2, bytes(range(200)) * 4)))
        return path
    with h5py.File(path := mat73(variables), "r+") as file:
        for name, kind in classes.items():
            file[name] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
            file[name].attrs.update(MATLAB_class=np.bytes_(kind), MATLAB_object_decode=3)
    return path


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_objects_are_named_and_stop_no_signal(version):
    path = with_objects(version, SIGNAL, cues="table", names="string", rig="containers.Map")
    recording = read_recording(path)
    assert_volts(recording)
    assert "'cues' (a MATLAB table), 'names' (a MATLAB string), 'rig' (a MATLAB" in said(recording)
    assert "table2array" in refusal(path, variable="cues.onset")
    assert "cellstr" in refusal(path, labels="names")
    assert "object of class containers.Map" in refusal(path, positions="rig")
    alone = with_objects(version, {"fs": RATE}, session="timetable")
    assert "'session' in a.mat holds a MATLAB timetable, which cannot be read" in refusal(alone)


def test_the_labels_of_trials_may_be_an_object():
    trials = {"X": MICROVOLTS.reshape(10, -1, 3).transpose(0, 2, 1), "start_s": 0, "fs": RATE}
    assert "a MATLAB categorical" in refusal(with_objects(5, trials, y="categorical"), unit="uV")


@pytest.mark.parametrize(
    ("signal", "words"),
    [(sparse.csc_matrix(MICROVOLTS), "Convert it with full"), (MICROVOLTS + 1j, "complex numbers")],
)
def test_a_time_vector_is_not_taken_for_a_signal_that_cannot_be_read(signal, words):
    assert words in refusal(mat5(SIGNAL | {"ecog": signal, "t": TIMES}))
    assert_volts(read_recording(mat5(SIGNAL | {"other": signal})))


def test_fieldtrip_and_eeglab_say_what_cannot_be_read():
    raw = {"trial": [MICROVOLTS.T + 1j], "time": [TIMES], "label": ["G1", "G2", "G3"]}
    assert "'trial.1' in a.mat holds complex numbers" in refusal(mat5({"data": raw}))
    path = eeglab(events=[{"type": sparse.csc_matrix([[1.0]]), "latency": 9}])
    assert "'event.type' in a.set holds a sparse matrix" in refusal(path)
    assert_volts(read_recording(path, labels=None))


def test_sparse_and_complex_matrices_in_hdf5():
    with h5py.File(path := mat73({"fs": RATE}), "r+") as file:
        file["z"] = np.zeros((3, 5000), [("real", float), ("imag", float)])
        file.create_group("s").attrs["MATLAB_sparse"] = 3
        file.create_dataset("dangling", (1, 1), h5py.ref_dtype)
    assert "'z' in a.mat holds complex numbers" in refusal(path)
    assert "a sparse matrix" in refusal(path, variable="s")


def test_text_that_scipy_cannot_decode_stops_no_signal():
    with (path := mat5(SIGNAL)).open("ab") as file:
        file.write(matrix(4, (1, 4), "remark", element(16, "éé".encode())))  # Sized in bytes.
        file.write(matrix(4, (1, 3), "patient", element(4, "Zoë".encode("utf-16-le"))))
    recording = read_recording(path)
    assert_volts(recording)
    assert "'remark' (oddly encoded text or objects). If" in said(recording)


def test_codes_in_a_sparse_vector():
    codes = mat5({"stim": sparse.csc_matrix(CODES)}, "codes.mat")
    assert "a sparse matrix" in refusal(mat5(SIGNAL), events=codes)


def test_matlab_files_that_are_text_or_damaged():
    content = mat5(SIGNAL).read_bytes()
    Path("a.mat").write_bytes(content[:9000] + bytes(50) + content[9050:])
    assert "is damaged" in refusal("a.mat")
    Path("a.mat").write_text("# Created by Octave\n# name: x\n" + " 1 2 3\n" * 99)
    assert "saved as text" in refusal("a.mat")


def test_numpy_files_say_what_they_hold():
    assert "pickled objects" in refusal(npy(np.array({"ecog": MICROVOLTS})))
    assert "complex numbers" in refusal(npy(MICROVOLTS + 1j))
    assert "a structured array" in refusal(npy(np.zeros(99, [("G1", float), ("G2", float)])))
    assert "'data' in a.npz holds pickled objects" in refusal(npz(data={"ecog": 1}, fs=RATE))
    recording = read_recording(npz(**SIGNAL, info={"subject": 1}))
    assert_volts(recording)
    assert "'info' (pickled objects)" in said(recording)
    Path("a.npz").write_bytes(Path("a.npz").read_bytes()[:-99])
    assert "cut short" in refusal("a.npz")
    sparse.save_npz("a.npz", sparse.csr_matrix(MICROVOLTS))
    assert "sparse matrix" in refusal("a.npz")
    Path("a.npy").write_bytes(pickle.dumps(MICROVOLTS))
    assert "is a pickle" in refusal("a.npy")
