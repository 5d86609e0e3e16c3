import os
from pathlib import Path

# Before any import that starts liblsl or a thread pool; child processes inherit both.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
for _pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_pool] = "1"

import hypothesis  # noqa: E402
import pytest  # noqa: E402

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """Keep every test out of the user's cache and out of the checkout."""
    monkeypatch.setenv("BCI_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bci(capsys):
    """Run the command in this process. Returns what it printed; `refused` expects status 2."""
    from experiments.cli import main

    def run(*arguments, refused=False):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert status == (2 if refused else 0), out + err
        if refused:
            assert len(err.strip().splitlines()) == 1, err
        return err if refused else out

    return run
