import json
import logging
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torch_blindinpaint as bi
from torch_blindinpaint.cli import main
from torch_blindinpaint.training.run import Run

CONFIGS = Path(__file__).parents[2] / "configs"
NETWORK = {"class_path": "torch_blindinpaint.LearnedAOP", "init_args": {"stages": 1, "widths": [8]}}


def trained(config, *options):
    run = Run(["--config", str(config), *options])
    run.train()
    return run


def checkpoints(**options):
    callback = {"class_path": "ModelCheckpoint", "init_args": {"save_top_k": -1, **options}}
    return f"--trainer.callbacks={json.dumps([callback])}"


def refusal(capsys, config, *options):
    assert main(["fit", "--config", str(config), *options]) == 2
    return capsys.readouterr().err


def logged(tmp_path):
    return EventAccumulator(str(tmp_path / "lightning_logs" / "version_0")).Reload()


def test_a_run_reports_logs_and_loads_back_without_lightning(config, tmp_path, capsys, caplog):
    options = ["--trainer.logger=true", "--trainer.log_every_n_steps=1"]
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).addHandler(caplog.handler)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        assert main(["fit", "--config", str(config), *options]) == 0
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).removeHandler(caplog.handler)
    shown = [str(w.message) for w in caught if not issubclass(w.category, DeprecationWarning)]
    assert [message for message in shown if "GPU available" not in message] == []
    assert "max_epochs=2" in caplog.text
    assert "Tip" not in caplog.text
    report = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())

    assert Run([f"--config={report['logs']}/config_as_run.yaml"]).datamodule.crop == 16

    events = logged(tmp_path)
    path = [event.value for event in events.Scalars("lambda1")]
    assert len(set(path)) == 6
    assert path[0] == pytest.approx(0.01)
    assert events.Scalars("outlier_fraction")[0].value == pytest.approx(0.2)
    assert events.Scalars("val/ssim")[-1].value == pytest.approx(float(report["val/ssim"]), 1e-3)
    picture = events.Images("noisy, restored, clean")[-1]
    assert (picture.height, picture.width) == (3 * 16, 2 * 16)

    program = (
        "import sys, torch_blindinpaint as bi; print(bi.load_layer(sys.argv[1]).lambda1.item()); "
        "assert not [name for name in sys.modules if 'lightning' in name]"
    )
    output = subprocess.check_output([sys.executable, "-c", program, report["checkpoint"]])
    assert float(output) == pytest.approx(float(report["lambda1"]), rel=1e-3)


def test_a_run_without_logs_leaves_the_users_config_alone(config, tmp_path):
    before = config.read_bytes()
    trained(config, "--trainer.enable_checkpointing=false")
    assert list(tmp_path.iterdir()) == [config]
    assert config.read_bytes() == before


def test_the_logged_psnr_is_the_mean_over_the_validation_crops(config):
    run = trained(config, "--data.validation_size=5", "--model.layer.lambda1=[0.01,0.02,0.03,0.04]")
    layer = bi.load_layer(run.trainer.checkpoint_callback.best_model_path)
    samples = [run.datamodule.validation_set[index] for index in range(5)]
    psnr = sum(-10 * (layer(s.noisy) - s.clean).square().mean().log10().item() for s in samples) / 5
    metrics = run.trainer.callback_metrics
    assert metrics["val/psnr"].item() == pytest.approx(psnr, abs=1e-3)
    assert {"lambda1/0", "lambda1/3", "outlier_fraction"} < set(metrics)


def test_damaged_images_need_the_self_supervised_loss_and_get_no_psnr(config, capsys):
    assert "HiddenPixelLoss" in refusal(capsys, config, "--data.damage=[]")
    run = trained(config, "--data.damage=[]", "--model.loss=HiddenPixelLoss")
    assert [name for name in run.trainer.callback_metrics if "val/" in name] == ["val/loss"]


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize(
    ("options", "saving", "step"),
    [
        (["--model.loss=HiddenPixelLoss"], {}, 3),
        (["--model.loss=HiddenPixelLoss"], {"every_n_train_steps": 2}, 2),
        (["--model.cooldown=1", "--data.workers=1"], {"every_n_train_steps": 2}, 4),
        (
            [
                f"--model.layer={json.dumps(NETWORK)}",
                "--model.loss=StagedLoss",
                "--model.optimizer=muon",
                "--model.learning_rate=0.01",
                "--model.cooldown=1",
            ],
            {},
            3,
        ),
    ],
    ids=["adam", "mid-epoch", "schedule and workers", "muon"],
)
def test_a_resumed_run_ends_like_an_unbroken_one(config, tmp_path, options, saving, step):
    options = [*options, checkpoints(dirpath=str(tmp_path), filename="{step}", **saving)]
    unbroken = trained(config, *options).model.state_dict()
    halfway = tmp_path / f"step={step}.ckpt"
    stored = torch.load(halfway, weights_only=True)["state_dict"]
    assert any(not torch.equal(stored[name], value) for name, value in unbroken.items())
    resumed = trained(config, *options, f"--ckpt_path={halfway}")
    assert resumed.trainer.global_step == 6
    torch.testing.assert_close(resumed.model.state_dict(), unbroken, rtol=0, atol=0)


class Payload:
    def __reduce__(self):
        return Path.touch, (Path("executed"),)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (Payload(), "more than plain weights"),
        ({"weights": 1}, "not the checkpoint of a run"),
        ({"optimizer_states": [], "state_dict": {}}, "another layer"),
    ],
)
def test_unfit_checkpoints_are_refused(config, capsys, content, cause):
    torch.save(content, "unfit.ckpt")
    assert cause in refusal(capsys, config, "--ckpt_path=unfit.ckpt")
    assert not Path("executed").exists()


@pytest.mark.parametrize(
    ("right", "wrong", "named"),
    [
        ("batch_size", "batchsize", "batchsize"),
        ("lambda1: ", "lamda1: ", "lamda1"),
        ("trainer:", "trianer:", "trianer"),
        ("crop: 16", "crop: large", "crop"),
        ("crop: 16", "crop: 16\n  crop: 32", "crop"),
        ("lambda1: 0.01", "lambda1: 0,01", "lambda1"),
        ("outlier_fraction: 0.2", "outlier_fraction: 20", "outlier_fraction"),
        ("crop: 16", "damage: {radnom: 0.1}", "radnom"),
        ("blindinpaint.AOP", "blindinpaint.APO", "APO"),
        ("  crop", "\tcrop", "line 3"),
        ("batch_size: ", "batch_size:\xa0", "no-break"),
    ],
)
def test_a_mistake_in_the_config_is_named(config, capsys, right, wrong, named):
    config.write_text(config.read_text().replace(right, wrong), encoding="utf-8")
    message = refusal(capsys, config)
    assert named in message
    assert len(message) < 600


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_the_encoding_of_the_config_does_not_matter(config, encoding, end):
    text = "# λ1\n" + config.read_text().replace("max_epochs: 2", "default_root_dir: größe")
    config.write_text(text, encoding=encoding, newline=end)
    run = Run(["--config", str(config)])
    assert (run.config.trainer.default_root_dir, run.datamodule.crop) == ("größe", 16)


def test_an_empty_config_is_refused_with_the_cause(config, capsys):
    config.write_text("# nothing yet\n")
    assert "holds no keys" in refusal(capsys, config)


@pytest.mark.parametrize("package", ["lightning", "jsonargparse"])
def test_a_missing_extra_gets_one_line(config, capsys, monkeypatch, package):
    monkeypatch.delitem(sys.modules, "torch_blindinpaint.cli.fit", raising=False)
    monkeypatch.delitem(sys.modules, "torch_blindinpaint.training.run")
    monkeypatch.setitem(sys.modules, package, None)
    (line,) = refusal(capsys, config).splitlines()
    assert 'pip install ".[train]"' in line


@pytest.mark.parametrize(
    "name",
    ["learn_parameters", "learn_lambda2", "learn_blurred", "learn_maps"],
)
def test_the_shipped_configs_take_a_step(config, photographs, name):
    small = ["--data.crop=16", "--data.batch_size=2", f"--data.folder={photographs}"]
    run = Run([f"--config={CONFIGS / name}.yaml", *small, "--trainer.fast_dev_run=1"])
    before = [parameter.detach().clone() for parameter in run.model.parameters()]
    run.train()
    after = [parameter.detach().cpu() for parameter in run.model.parameters()]
    assert all(parameter.isfinite().all() for parameter in after)
    assert not all(map(torch.equal, before, after))
