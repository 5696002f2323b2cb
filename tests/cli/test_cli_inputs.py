"""Pairing inputs with outputs."""

from pathlib import Path

import pytest

from torch_blindinpaint.cli.inputs import find_inputs


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["a/x.png", "a/sub/x.png", "a/été 1.JPG", "a/notes.txt", "a/._x.png", "b/x.png"]
    for name in [*names, "c [1]/y[2].TIF", "c [1]/y2.TIF", "text/notes.txt"]:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def destinations(inputs, output="out"):
    return [path.as_posix() for path in find_inputs(inputs, output).results.values()]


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
    assert find_inputs(inputs, "out") == find_inputs(inputs[::-1], "out")


def test_file_to_file():
    assert find_inputs(["a/x.png"], "new/y.TIF").results == {Path("a/x.png"): Path("new/y.TIF")}


def test_a_shell_may_expand_to_other_files_and_folders():
    found = find_inputs(["a/notes.txt", "a/x.png", "text"], "out")
    assert (len(found.results), found.other_files) == (1, 2)


def test_other_files_are_counted_once():
    assert find_inputs(["a", "a/*"], "out").other_files == 1


@pytest.mark.parametrize("pattern", ["a", "a/**/*"])
def test_results_are_not_read_back(pattern):
    assert destinations([pattern], "a/sub") == ["a/sub/x.png", "a/sub/été 1.JPG"]


def test_linked_folders_are_searched_once_and_never_upwards():
    for link, folder in {
        "b/more": "../a",
        "b/again": "../a/sub",
        "b/up": "..",
        "b/me": ".",
    }.items():
        Path(link).symlink_to(folder)
    assert destinations(["b"]) == [
        "out/again/x.png",
        "out/more/x.png",
        "out/more/été 1.JPG",
        "out/x.png",
    ]


def test_a_link_to_a_folder_among_the_inputs_adds_nothing():
    Path("a/latest").symlink_to("sub")
    assert destinations(["a"]) == ["out/sub/x.png", "out/x.png", "out/été 1.JPG"]


def test_no_result_replaces_what_an_input_links_to():
    Path("a/y.png").symlink_to("../b/x.png")
    with pytest.raises(ValueError, match="would replace the input b/x"):
        find_inputs(["a"], "b")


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
        find_inputs(inputs, output)
