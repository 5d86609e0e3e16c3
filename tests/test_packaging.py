import importlib
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

from bci import read_results
from support import ROOT, SMALL_DATA


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(file.parent.relative_to(ROOT).parts)
        for top in ("bci", "decoders", "experiments", "frontends")
        for file in (ROOT / top).rglob("*.py")
    }
    assert set(listed) == {*found, "bci.conf"}


@pytest.mark.parametrize("package", ["bci", "decoders", "frontends", "frontends.blocks"])
def test_every_public_name_loads_and_is_documented(package):
    module = importlib.import_module(package)
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def lend_compiled_kernels(packages):
    """Spare a minute of compiling. numba knows a source file by its size and time."""
    for top in ("bci", "decoders", "frontends"):
        for cached in (ROOT / top).rglob("*.nb[ci]"):
            folder = packages / cached.parent.relative_to(ROOT)
            folder.mkdir(parents=True, exist_ok=True)
            shutil.copy(cached, folder)
            source = f"{cached.name.split('.')[0]}.py"
            if (folder.parent / source).exists():
                shutil.copystat(cached.parent.parent / source, folder.parent / source)


def test_the_wheel_runs_outside_the_checkout_beside_a_users_own_folders(tmp_path):
    junk = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "build", "outputs", "site", "work"
    )
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=junk)
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    subprocess.run([*pip, "wheel", *offline, "--no-build-isolation", source], check=True)
    subprocess.run(
        [*pip, "--python", python, "install", "--no-compile", *offline, *Path().glob("*.whl")],
        check=True,
    )
    shutil.rmtree(source)
    # This lends it the dependencies. The checkout's own path hook is not run from here.
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    lend_compiled_kernels(packages)
    for folder in ("conf", "experiments"):
        Path(folder).mkdir()
        Path(folder, "__init__.py").write_text("raise SystemExit('the wrong package')")
    Path("conf/sweep.yaml").write_text("wrong: file")

    where = subprocess.check_output(
        [python, "-P", "-c", "import bci.conf; print(bci.conf.__file__)"]
    )
    assert str(packages) in where.decode()
    sweep = ["sweep", *SMALL_DATA, "frontends=[ideal]", "sweep.repeats=1", "out=sweep"]
    loop = [
        "loop",
        "loop.clock=virtual",
        "loop.trials=1",
        "loop.idle_s=5",
        "chunk_s=0.05",
        "cortex.n_rows=4",
        "cortex.n_columns=4",
        "out=loop",
    ]
    for arguments in (sweep, loop):
        subprocess.run([python.with_name("bci"), *arguments], check=True)
        assert read_results(arguments[0])["simulated"] is True
