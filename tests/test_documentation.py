"""Every Python block in the README, the tutorial and the page on cycles, and every docstring's example runs."""

import doctest
import importlib
import pkgutil
import re

import pytest
from support import ROOT

import xcool


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/cycles.md"])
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
