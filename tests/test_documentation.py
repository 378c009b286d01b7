"""Every example, every Python block in the README and the tutorial, and every docstring's example runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import xcool


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    plt.close("all")
    assert any(Path().iterdir())


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_page(page):
    blocks, names = (
        re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL),
        {"__name__": page},
    )
    assert blocks
    for block in blocks:
        exec(block, names)


def test_docstrings():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(xcool.__path__, "xcool.")]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 10 and not any(result.failed for result in results)


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert not [name for name in xcool.__all__ + xcool.limits.__all__ if not re.search(rf"`{name}\b", page)]
