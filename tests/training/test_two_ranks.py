import os
import subprocess
import sys
from pathlib import Path

import torch

from torch_blindinpaint.training.run import Run


def test_two_processes_end_equal_and_like_one_with_their_joint_batch(config):
    interface = "lo0" if sys.platform == "darwin" else "lo"
    loopback = {
        "MASTER_ADDR": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": interface,
    }
    paths = [str(Path(__file__).parent), str(Path(__file__).parents[2])]
    command = [sys.executable, "-m", "torch_blindinpaint", "fit", f"--config={config}"]
    options = [
        "--trainer.strategy=ddp",
        "--trainer.devices=2",
        "--data.batch_size=1",
        "--trainer.callbacks+=rank_recorder.RankRecorder",
    ]
    environment = os.environ | loopback | {"PYTHONPATH": os.pathsep.join(paths)}
    done = subprocess.run(
        [*command, *options], env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("val/psnr") == 1

    first, second = (torch.load(f"rank{rank}.pt", weights_only=True) for rank in (0, 1))
    assert first["backend"] == "gloo"
    assert len(torch.cat([first["seen"], second["seen"]]).unique(dim=0)) == 12
    assert first["state"]["layer.settings.lambda1.shift"].abs() > 0.1
    torch.testing.assert_close(first["state"], second["state"], rtol=0, atol=0)

    alone = Run([f"--config={config}"])
    alone.train()
    torch.testing.assert_close(first["state"], alone.model.state_dict(), rtol=0, atol=1e-3)
