"""A cut or corrupted model gives a model that works, or a clear error."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from files.fuzzing import corrupted, result_or_refusal
from hypothesis import given, settings
from hypothesis import strategies as st

from bci import Recording, UserError
from bci.online import decode_recording, read_model, track_recording
from decoders import load_decoder
from support import SAMPLES, noise

MODELS = sorted(SAMPLES.glob("model*.bci"))
FILES = [*MODELS, *sorted((SAMPLES / "decoders_v1").glob("*[lL]da*.npz"))]
odd_values = st.sampled_from([None, -1, 0, 10**12, 1e300, 0.5, "", "x", [], [[]], {}, True])


def read(sample, path):
    return (read_model if sample.suffix == ".bci" else load_decoder)(path)


def decode(model):
    volts = noise(min(round(2 * model.rate_hz), 5000), len(model.channel_names))
    run = track_recording if model.targets else decode_recording
    return run(model, Recording(volts, model.rate_hz, model.channel_names))


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    """Compile here, since it takes many times as long while allocations are traced."""
    for sample in MODELS:
        decode(read_model(sample))


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(contents):
    with zipfile.ZipFile("changed.zip", "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return "changed.zip"


def leaves(node):
    keys = node if isinstance(node, dict) else range(min(len(node), 2))
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from leaves(node[key])


@pytest.mark.parametrize("sample", MODELS, ids=lambda path: path.stem)
def test_a_model_reads_back_from_what_it_writes(sample):
    model = read_model(sample)
    model.save("a.bci")
    again = read_model("a.bci")
    assert (again.plan, again.classes) == (model.plan, model.classes)
    np.testing.assert_array_equal(again.examples, model.examples)
    again.save("b.bci")
    assert Path("a.bci").read_bytes() == Path("b.bci").read_bytes()


@settings(max_examples=60)
@given(st.sampled_from(FILES), st.data())
def test_corrupted_bytes(sample, data):
    # Checksums catch most damage, so half of it is done to a member, under a sound checksum.
    if data.draw(st.booleans()):
        Path("changed.zip").write_bytes(data.draw(corrupted(sample.read_bytes())))
    else:
        contents = members(sample)
        name = data.draw(st.sampled_from(sorted(contents)))
        zipped(
            contents | {name: data.draw(corrupted(contents[name], min(128, len(contents[name]))))}
        )
    result_or_refusal(lambda: read(sample, "changed.zip"))


@settings(max_examples=60)
@given(st.sampled_from(MODELS), odd_values, st.data())
def test_a_description_with_an_odd_value(sample, value, data):
    contents = members(sample)
    description = json.loads(contents["model.json"])
    places = list(leaves(description))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    node[key] = value
    path = zipped(contents | {"model.json": json.dumps(description)})
    result_or_refusal(lambda: decode(read_model(path)))


@pytest.mark.parametrize("sample", [MODELS[0], FILES[-1]], ids=lambda path: path.suffix)
def test_an_array_that_promises_too_much_is_not_allocated(sample):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    with pytest.raises(UserError, match="promises 800,000,000,128 bytes"):
        read(sample, zipped(members(sample) | {"huge.npy": content.getvalue()}))
