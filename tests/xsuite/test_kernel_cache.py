import os
import subprocess
import sys
from pathlib import Path

import pytest
import xobjects as xo
import xtrack as xt

from xcool._xsuite import kernel_cache

SCRIPT = """
import xobjects as xo
from xcool._xsuite import kernel_cache
kernels = {"twice": xo.Kernel(args=[xo.Arg(xo.Float64, name="x")], ret=xo.Arg(xo.Float64))}
print(kernel_cache.build(xo.ContextCpu(), kernels, sources=["double twice(double x) { return 2 * x; }"])["twice"](x=4))
"""


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XCOOL_CACHE_DIR", str(tmp_path / "cache"))


def build(capsys):
    """Run the script here, and say whether it compiled."""
    exec(SCRIPT, {})
    output = capsys.readouterr()
    assert output.out == "8.0\n"
    return "compiling" in output.err


def test_two_processes_at_once_fill_it_for_a_third(capsys):
    both = [subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert [process.communicate()[0] for process in both] == ["8.0\n"] * 2
    assert not build(capsys) and os.listdir() == ["cache"]


def test_a_damaged_entry_is_replaced(capsys):
    assert build(capsys)
    (library,) = Path("cache").glob("*/*")
    library.write_bytes(library.read_bytes()[:2000])
    assert build(capsys) and not build(capsys)


def test_a_folder_that_cannot_be_written(capsys, monkeypatch):
    Path("file").touch()  # unlike a folder's mode, this stops root too
    monkeypatch.setenv("XCOOL_CACHE_DIR", "file/cache")
    with pytest.warns(UserWarning, match="XCOOL_CACHE_DIR"):
        assert build(capsys)


def test_the_key_covers_headers_flags_and_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(xo.ContextCpu, "get_installed_c_source_and_library_paths", lambda _: ([tmp_path], [], []))

    def key(threads=0, flags=()):
        return kernel_cache.cache_key(xo.ContextCpu(threads), '#include "outer.h"', flags, ["f"])

    Path("outer.h").write_text('#include "inner.h"')
    Path("inner.h").write_text("int a;")
    keys = [key(), key(threads=2), key(flags=("-O1",))]
    assert key() == keys[0]
    Path("inner.h").write_text("int b;")
    keys.append(key())
    monkeypatch.setenv("CFLAGS", "-march=native")
    assert len({*keys, key()}) == 5


def test_other_kernels_stay_out_of_it():
    context = xo.ContextCpu()
    context.add_kernels(["void nothing(void) {}"], {"nothing": xo.Kernel(args=[])})
    xt.Line(elements=[xt.Drift(length=1)]).track(particles := xt.Particles(p0c=1e9, px=1e-3))
    assert particles.x[0] == pytest.approx(1e-3) and not Path("cache").exists()
