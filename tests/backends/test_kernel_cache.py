"""Where compiled kernels are kept, and what the person who waits for them is told."""

import importlib.util
import sys

import numba
import pytest

from torch_blindinpaint.backends.numba import jit

SOURCE = """
from inlined import factor
from torch_blindinpaint.backends.numba.jit import kernel

@kernel
def scale(x):
    return factor() * x
"""
STEP = """
from torch_blindinpaint.backends.numba.jit import step

@step
def factor():
    return {}
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Call it for a kernel as a new process finds it, installed in `tmp_path / "install"`."""
    for variable in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "install").mkdir()

    def load(name, text):
        path = tmp_path / "install" / f"{name}.py"
        path.write_text(text)
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules[name])
        return sys.modules[name]

    def start(factor=2):
        jit._announce.cache_clear()
        load("inlined", STEP.format(factor))
        return load("scaling", SOURCE).scale

    return start


def holders(folder):
    return {path.relative_to(folder).parts[0] for path in folder.rglob("*.nbc")}


def test_code_is_kept_in_the_users_folder_and_found_again(start, tmp_path):
    assert start()(21) == 42
    assert holders(tmp_path) == {"home"}
    again = start()
    assert again(21) == 42
    assert again.stats.cache_hits


def test_numbas_own_setting_is_respected(start, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    start()(21)
    assert holders(tmp_path) == {"chosen"}


def test_other_libraries_code_stays_where_numba_puts_it(start, tmp_path):
    theirs = numba.njit(cache=True)(start().py_func)
    theirs(21)
    assert holders(tmp_path) == {"install"}


def test_a_change_in_an_inlined_step_is_noticed(start):
    assert [start(factor)(1) for factor in (2, 3)] == [2, 3]


def test_kernels_compile_without_a_writable_folder(start, tmp_path):
    (tmp_path / "home").touch()
    assert start()(21) == 42
    assert not holders(tmp_path)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_and_only_once(terminal, start, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    scale = start()
    scale(1), scale(1.0)
    start()(1)
    assert capsys.readouterr().err.count("Compiling the CPU kernels") == terminal
