import importlib
import tomllib

import pytest

from support import ROOT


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
