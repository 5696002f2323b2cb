"""Pairing inputs with outputs."""

from pathlib import Path

import pytest

from torch_blindinpaint.io import plan_jobs


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["a/x.png", "a/sub/x.png", "a/été 1.JPG", "a/notes.txt", "a/._x.png", "b/x.png"]
    for name in [*names, "c [1]/y[2].TIF", "c [1]/y2.TIF", "text/notes.txt"]:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def destinations(inputs, output="out"):
    return [job.destination.as_posix() for job in plan_jobs(inputs, output).jobs]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        (["a/x.png"], ["x.png"]),
        (["a"], ["sub/x.png", "x.png", "été 1.JPG"]),
        (["a/**/*.png"], ["sub/x.png", "x.png"]),
        (["b/x.png", "a/x.png"], ["a/x.png", "b/x.png"]),
        (["[ab]/x.png"], ["a/x.png", "b/x.png"]),
        (["b", "b/x.png", "a/../b"], ["x.png"]),
        (["c [1]/y[2].TIF"], ["y[2].TIF"]),
        (["c [1]/y[2]*"], ["y[2].TIF"]),
        (["c [1]/*"], ["y2.TIF", "y[2].TIF"]),
    ],
)
def test_names_in_the_output_folder(inputs, expected):
    assert destinations(inputs) == [f"out/{name}" for name in expected]
    assert plan_jobs(inputs, "out") == plan_jobs(inputs[::-1], "out")


def test_file_to_file():
    assert plan_jobs(["a/x.png"], "new/y.TIF").jobs == [(Path("a/x.png"), Path("new/y.TIF"))]


def test_a_shell_may_expand_to_other_files_and_folders():
    plan = plan_jobs(["a/notes.txt", "a/x.png", "text"], "out")
    assert (len(plan.jobs), plan.skipped) == (1, 2)


def test_other_files_are_counted_once():
    assert plan_jobs(["a", "a/*"], "out").skipped == 1


@pytest.mark.parametrize("pattern", ["a", "a/**/*"])
def test_results_are_not_read_back(pattern):
    assert destinations([pattern], "a/sub") == ["a/sub/x.png", "a/sub/été 1.JPG"]


def test_names_that_differ_only_in_case():
    if Path("b/X.png").exists():
        pytest.skip("the file system ignores case")
    Path("b/X.png").touch()
    assert destinations(["b"]) == ["out/X.png", "out/x-2.png"]


@pytest.mark.parametrize(
    ("inputs", "output", "message"),
    [
        (["a", "missing.png"], "out", "missing.png: no such file"),
        (["a/*.bmp"], "out", "no images found"),
        (["text"], "out", "no images found"),
        (["text/notes.txt"], "out", r"no images found \(.png"),
        (["a"], "b/x.png", "must be a folder"),
        (["a"], "new.png", "must be a folder"),
        (["missing.png"], "new.png", "missing.png: no such file"),
        (["a/x.png"], "out.gif", "unknown image suffix"),
        ([""], "out", "empty"),
    ],
)
def test_errors(inputs, output, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        plan_jobs(inputs, output)
