"""The command that rebuilds the tables, on tiny crops."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from PIL import Image

from experiments.common import psnr
from experiments.paper import figures
from experiments.paper import study as paper
from experiments.paper.tuning import METHODS, Degradation, tune

ROOT = Path(__file__).parents[2]
TABLE = {"noise": "random", "percent": [25], "sigma": [0, 10], "methods": ["noisy", "two_stage"]}


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def run(tmp_path):
    def run(**changes):
        config = {"images": ["camera"], "tables": {"t": TABLE}, "crop": 24, "trials": 4}
        config |= {"output": str(tmp_path), **changes}
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
        paper.main(["--config", str(tmp_path / "study.yaml")])
        return read(tmp_path / "t.csv")

    return run


@pytest.mark.parametrize("config", ["paper", "paper_quick", "paper_blur"])
def test_every_shipped_config_runs(config, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    study = yaml.safe_load((ROOT / "configs" / f"{config}.yaml").read_text())
    for table in study["tables"].values():
        table.update(percent=table["percent"][:1], sigma=table["sigma"][:1])
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    options = f"--config={tmp_path / 'study.yaml'}", f"--output={tmp_path}"
    paper.main([*options, "--images=[camera]", "--crop=32", "--trials=1"])
    for name, table in study["tables"].items():
        for row in read(tmp_path / f"{name}.csv"):
            assert all(float(row[key]) > float(row["noisy"]) + 3 for key in table["methods"][1:])
        assert "| aop |" in (tmp_path / f"{name}.md").read_text()


def test_the_published_values_cover_both_tables():
    rows = read(ROOT / "configs" / "paper_values.csv")
    comparable = [float(row["aop"]) for row in rows if row["comparable"] == "yes"]
    assert (len(rows), len(comparable)) == (72, 47)
    assert np.mean(comparable) == pytest.approx(32.95, abs=0.005)


def test_published_values_stand_beside_their_rows(run, tmp_path):
    values = tmp_path / "values.csv"
    values.write_text(
        "image,noise,percent,sigma,comparable,two_stage\n"
        "camera,random,25,10,no,11\ncamera,random,25,0,yes,20\n"
    )
    rows = run(published=str(values))
    assert [row["two_stage_paper"] for row in rows] == ["20.0", "11.0"]
    summary = read(tmp_path / "summary.csv")[-1]
    assert summary["rows"] == "1"
    assert float(summary["least_gain"]) == pytest.approx(float(rows[0]["two_stage"]) - 20)


def test_an_interrupted_run_goes_on_where_it_stopped(run, monkeypatch):
    calls = []

    def tune_until_interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return tune(*arguments)

    monkeypatch.setattr(paper, "tune", tune_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        run()
    resumed = run()
    assert len(calls) == 5
    assert run(fresh=True) == resumed
    assert len(calls) == 9


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"crop": 26}, {"trials": 1}, {"options": {"two_stage": {"iterations": 1}}}],
)
def test_a_changed_config_is_not_served_old_cells(run, change):
    assert run() != run(**change)


def test_images_come_from_a_folder(run, tmp_path):
    Image.new("LA", (64, 64), (128, 255)).save(tmp_path / "Grey.TIF")
    row = run(images=["grey"], folder=str(tmp_path), crop=None)[0]
    assert float(row["noisy"]) == pytest.approx(-10 * np.log10(0.25 / 12), abs=0.4)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"trails": 3}, "trails"),
        ({"trials": "many"}, "trials"),
        ({"images": ["lena"]}, "--folder"),
        ({"folder": str(ROOT / "configs")}, "camera.*"),
        ({"options": {"two_stage": {"iteration": 3}}}, "iteration"),
        ({"tables": {"t": TABLE | {"methods": ["tv_l1"]}}}, "tv_l1"),
        ({"tables": {"t": TABLE | {"percent": [100]}}}, "percent"),
    ],
)
def test_a_mistake_is_named_before_any_work(run, change, named, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        run(**change)
    assert named in str(stop.value) + capsys.readouterr().err.partition("error:")[2]
    assert not (tmp_path / "cells").exists()


def test_the_search_matches_a_grid():
    clean, damage = paper.load_image("camera", crop=48), Degradation("random", 0.25, 10 / 255)
    noisy, method = damage.apply(clean, 0), METHODS["aop"](damage)
    fixed = {"outer_iterations": 4}
    grid = [
        psnr(method.build(lambda1=weight, outlier_fraction=fraction, **fixed)(noisy), clean)
        for weight in np.geomspace(0.005, 0.08, 9)
        for fraction in np.linspace(0.12, 0.32, 11)
    ]
    assert tune(method, noisy, clean, 24, fixed).psnr > max(grid) - 0.15


def test_the_likelihood_is_that_of_the_simulated_noise():
    values = Degradation("random", 0.25, 10 / 255).apply(torch.full((1, 700, 700), 128 / 255), 0)
    density, edges = np.histogram(255 * values, 85, (0, 255), density=True)
    exact = figures.negative_log_likelihood((edges[1:] + edges[:-1]) / 2, 128, 10, 0.25)
    np.testing.assert_allclose(-np.log(density), exact, atol=0.12)


def test_the_figures_are_drawn(tmp_path):
    figures.main([f"--output={tmp_path}", "--crop=24", "--trials=1", "--images=[camera]"])
    for name in figures.FIGURES:
        with Image.open(tmp_path / f"paper-{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 5
