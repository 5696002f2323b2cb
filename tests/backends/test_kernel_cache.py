"""Where compiled kernels are kept, and what the person who waits for them is told."""

import importlib.util
import os
import signal
import sys

import numba
import pytest
from numba.core.codegen import JITCodeLibrary

from torch_blindinpaint.backends.numba import disk_cache

SOURCE = """
from inlined import factor
from torch_blindinpaint.backends.numba.jit import kernel

@kernel
def scale(x):
    return factor() * x
"""
STEP = """
from torch_blindinpaint.backends.numba.jit import step
{imports}

@step
def {name}():
    return {value}
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Call it for a kernel as a new process finds it, installed in `tmp_path / "install"`."""
    for variable in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.delenv("BLINDINPAINT_NO_CACHE", raising=False)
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
        disk_cache._announce.cache_clear()
        load("deeper", STEP.format(imports="", name="base", value=factor))
        load("inlined", STEP.format(imports="from deeper import *", name="factor", value="base()"))
        return load("scaling", SOURCE).scale

    return start


def holders(folder):
    return {path.relative_to(folder).parts[0] for path in folder.rglob("*.nbc")}


def test_this_numba_keeps_code_in_the_users_folder_and_finds_it_again(start, tmp_path):
    advice = (
        f"Numba {numba.__version__} has changed its private cache. Adapt "
        "backends/numba/disk_cache.py; until then, BLINDINPAINT_NO_CACHE=1 runs without it"
    )
    try:
        results = start()(21), (again := start())(21)
    except Exception as error:
        raise AssertionError(advice) from error
    assert results == (42, 42)
    assert holders(tmp_path) == {"home"}, advice
    assert again.stats.cache_hits, advice


def test_kernels_run_without_numbas_private_cache(start, tmp_path, monkeypatch):
    monkeypatch.setenv("BLINDINPAINT_NO_CACHE", "1")
    monkeypatch.setitem(sys.modules, disk_cache.__name__, None)
    assert start()(21) == 42
    assert not holders(tmp_path)


def test_each_signature_gets_its_own_code(start):
    start()(1), start()(0.25)
    scale = start()
    assert (scale(0.25), scale(1), len(scale.stats.cache_hits)) == (0.5, 2, 2)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda x: x[: len(x) // 2], lambda x: x[:400] + bytes(800) + x[1200:]],
    ids=["emptied", "truncated", "zeroed"],
)
def test_a_damaged_cache_is_rebuilt(start, tmp_path, damage):
    start()(21)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    for is_whole in (False, True):
        scale = start()
        assert (scale(21), bool(scale.stats.cache_hits)) == (42, is_whole)


def test_a_warm_cache_is_used_where_it_cannot_be_written(start, monkeypatch):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    start()(21)
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions would not stop root.
    for name in ("mkdir", "open"):
        monkeypatch.setattr(os, name, refuse)
    scale = start()
    assert (scale(21), scale(0.25), len(scale.stats.cache_hits)) == (42, 0.5, 1)


def test_ctrl_c_inside_llvm_reaches_the_caller(start, monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        real(*arguments)

    scale, engine = start(), numba.core.registry.cpu_target.target_context.codegen()._engine._ee
    real = JITCodeLibrary._object_compiled_hook
    monkeypatch.setattr(engine, "_object_cache_notify", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            scale(21)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert scale(21) == 42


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
