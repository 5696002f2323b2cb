"""Files appear whole or not at all."""

import errno
import os
import sys

import pytest

from torch_blindinpaint.cli.inputs import find_inputs
from torch_blindinpaint.io import atomic_write


def test_folders_are_made_and_permissions_are_normal(tmp_path):
    target, plain = tmp_path / "a" / "b" / "out.png", tmp_path / "plain"
    with atomic_write(target, overwrite=False) as temporary:
        temporary.write_text("new")
        assert not target.exists()
    plain.touch()
    assert list(target.parent.iterdir()) == [target]
    assert (target.read_text(), target.stat().st_mode) == ("new", plain.stat().st_mode)


def test_a_full_disk_keeps_the_old_file(tmp_path):
    target = tmp_path / "out.png"
    target.write_text("old")

    def write_half(path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "full")

    with pytest.raises(OSError, match="full"), atomic_write(target, overwrite=True) as temporary:
        write_half(temporary)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    target = tmp_path / "out.png"
    with pytest.raises(FileExistsError), atomic_write(target, overwrite=False):
        target.write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_file_systems_without_hard_links(tmp_path, monkeypatch):
    def refuse(source, target):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", refuse)
    with atomic_write(tmp_path / "out.png", overwrite=False) as temporary:
        temporary.write_text("new")
    assert (tmp_path / "out.png").read_text() == "new"


def test_a_leftover_temporary_is_not_an_input(tmp_path):
    (tmp_path / "in.png").touch()
    with atomic_write(tmp_path / "out.png", overwrite=False):
        found = find_inputs([str(tmp_path)], str(tmp_path / "results"))
    assert ([source.name for source in found.results], found.other_files) == (["in.png"], 0)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_replaced_file_passes_on_its_permissions(tmp_path, mode):
    target = tmp_path / "out.png"
    target.touch()
    target.chmod(mode)
    with atomic_write(target, overwrite=True) as temporary:
        assert temporary.stat().st_mode & 0o777 == 0o600
        temporary.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", mode)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(
    ("source_mode", "old_mode", "umask", "expected"),
    [
        (0o600, None, 0o022, 0o600),
        (0o640, None, 0o022, 0o640),
        (0o444, None, 0o022, 0o644),
        (0o777, None, 0o077, 0o600),
        (0o600, 0o664, 0o022, 0o600),
    ],
)
def test_a_result_is_no_less_private_than_its_source(
    tmp_path, source_mode, old_mode, umask, expected
):
    source, target = tmp_path / "in.png", tmp_path / "out.png"
    for path, mode in ((source, source_mode), (target, old_mode)):
        if mode:
            path.touch()
            path.chmod(mode)
    previous = os.umask(umask)
    try:
        with atomic_write(target, overwrite=True, made_from=source) as temporary:
            assert temporary.stat().st_mode & 0o777 == 0o600
    finally:
        os.umask(previous)
    assert target.stat().st_mode & 0o777 == expected


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's extended attributes")
@pytest.mark.parametrize("name", ["in.png", "out.png"])
def test_extended_attributes_are_passed_on(tmp_path, name):
    source = tmp_path / "in.png"
    source.touch()
    try:
        os.setxattr(source, "user.xdg.tags", b"holiday")
    except OSError:
        pytest.skip("the file system has no extended attributes")
    with atomic_write(tmp_path / name, overwrite=True, made_from=source):
        pass
    assert os.getxattr(tmp_path / name, "user.xdg.tags") == b"holiday"
