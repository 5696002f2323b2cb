"""Files appear whole or not at all."""

import errno
import os

import pytest

from torch_blindinpaint.io import atomic_write, plan_jobs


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
        plan = plan_jobs([str(tmp_path)], str(tmp_path / "results"))
    assert ([job.source.name for job in plan.jobs], plan.skipped) == (["in.png"], 0)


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
