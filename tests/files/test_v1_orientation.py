import hashlib
import shutil
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from files.layouts import said
from scipy import io

from bci import UserError, load_v1_orientation
from bci.io.download import fetch
from support import shared_data

SESSION = "/SForiAchro/data/alpa/Microelectrode/301215/GRF_005"


@pytest.fixture
def server(monkeypatch):
    """Serve `files` on loopback, and keep the paths that were `asked` for. None never answers."""
    monkeypatch.setenv("no_proxy", "*")
    finished = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(self.path)
            if self.path not in served.files:
                self.send_error(404)
            elif served.files[self.path] is None:
                finished.wait()
            else:
                self.send_response(200)
                self.end_headers()
                self.wfile.write(served.files[self.path])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files, served.asked = {}, []
        served.url = f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, args=(0.01,)).start()
        yield served
        finished.set()
        served.shutdown()


def test_a_local_copy_gives_every_trial_in_order():
    folder = shared_data("v1_orientation")
    recording = load_v1_orientation(folder)
    good = io.loadmat(folder / "alpaLFPElectrodeList.mat")["alpaLFPElectrodeList"].ravel()
    assert recording.channel_names == [f"elec{number}" for number in good]
    assert recording.epochs == tuple((4096 * k, 4096 * (k + 1), -0.8475) for k in range(92))
    assert [event.label for event in recording.events[:6]] == ["60", "30", "120", "0", "150", "90"]
    assert sorted(Counter(e.label for e in recording.events).values()) == [14, 15, 15, 16, 16, 16]
    assert recording.events[1][:2] == (pytest.approx(2.048 + 0.8475), 0.8)
    microvolts = io.loadmat(folder / "elec12.mat")["analogData"]
    np.testing.assert_allclose(recording.volts[:, 6], 1e-6 * microvolts.ravel(), rtol=1e-6)
    assert all(words in said(recording) for words in ("Ray lab", "not ECoG", "before -0.3 s"))
    assert "differ" not in said(recording)


def test_a_changed_or_incomplete_copy_is_named():
    shutil.copytree(shared_data("v1_orientation"), "copy", copy_function=shutil.copyfile)
    Path("copy").chmod(0o700)
    shutil.copyfile("copy/elec2.mat", "copy/elec3.mat")
    assert "differ from the published ones: elec3.mat" in said(load_v1_orientation("copy"))
    Path("copy/elec2.mat").write_bytes(b"cut short")
    with pytest.raises(UserError, match=r"elec2\.mat is no MATLAB file"):
        load_v1_orientation("copy")
    with pytest.raises(UserError, match=r"lacks lfpInfo\.mat.*data\.path"):
        load_v1_orientation("nowhere")


def test_a_download_resumes_and_happens_once(server):
    folder = shared_data("v1_orientation")
    places = {"parameterCombinations.mat": "extractedData", "badTrials.mat": "segmentedData"}
    for file in folder.iterdir():
        place = places.get(file.name, "segmentedData/LFP")
        server.files[f"{SESSION}/{place}/{file.name}"] = file.read_bytes()
    held_back = server.files.pop(last := f"{SESSION}/segmentedData/LFP/elec95.mat")
    with pytest.raises(UserError, match=r"elec95\.mat \(Not Found\).*data\.path=FOLDER"):
        load_v1_orientation(url=server.url)
    server.files[last], server.asked = held_back, []
    Path("cache/v1_orientation/elec2.mat").write_bytes(b"spoilt")
    assert load_v1_orientation(url=server.url).sha256() == load_v1_orientation(folder).sha256()
    load_v1_orientation(url=server.url)
    assert [Path(path).name for path in server.asked] == ["elec2.mat", "elec95.mat"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"goo", "another checksum"), (b"good" * 99, "larger than 100 bytes"), (None, "timed out")],
    ids=["cut", "large", "silent"],
)
def test_a_bad_download_leaves_nothing(server, content, cause):
    server.files["/a"] = content
    arguments = f"{server.url}/a", Path("got/a"), hashlib.sha256(b"good").hexdigest(), 100, "Retry."
    with pytest.raises(UserError, match=f"{cause}.*Retry"):
        fetch(*arguments, timeout_s=0.2 if content is None else 30)
    assert not Path("got").exists()
    server.files["/a"] = b"good"
    fetch(*arguments)
    assert Path("got/a").read_bytes() == b"good"


def test_offline_is_one_message(server, bci):
    server.shutdown()
    server.server_close()
    message = bci("inspect", "data=v1_orientation", f"data.url={server.url}", refused=True)
    assert "Cannot download" in message
    assert "data.path=FOLDER" in message
