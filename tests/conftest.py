import gc
import os
from pathlib import Path

# Before any import that starts liblsl or a thread pool; child processes inherit both.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
for _pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_pool] = "1"
# glibc would hand each large array back to the system, and fault the next one in page by page.
os.environ["MALLOC_MMAP_THRESHOLD_"] = str(32 * 2**20)
os.environ["MALLOC_TRIM_THRESHOLD_"] = str(512 * 2**20)
# At the default of 700, the collector walks the libraries' objects again and again.
gc.set_threshold(50_000)

import hypothesis  # noqa: E402
import pytest  # noqa: E402
from shared_work import cache_packaged_configs, compile_kernels_in_turn  # noqa: E402

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _shared_work(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        cache_packaged_configs(patch)
        if "PYTEST_XDIST_WORKER" in os.environ:
            compile_kernels_in_turn(patch, tmp_path_factory.getbasetemp().parent)
        yield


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


@pytest.fixture
def undrawn(monkeypatch):
    """Build each figure, but do not lay it out or render it, which takes a second a report.

    This is for tests that never look at a figure, and whose kinds of figure other tests render.
    """
    for step in ("layout_engine.ConstrainedLayoutEngine.execute", "figure.Figure.savefig"):
        monkeypatch.setattr(f"matplotlib.{step}", lambda *given, **named: None)
