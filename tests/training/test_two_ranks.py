"""`fit` with two ranks. They take seconds to start, so one pair of processes makes all the runs."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from torch_blindinpaint.training.run import Run

ACCUMULATING = ["--trainer.accumulate_grad_batches=2", "--data.epoch_size=12"]


def run_two_ranks(*options):
    """The output, and each rank's records."""
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    variables = {
        "MASTER_ADDR": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": loopback,
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    program = Path(__file__).with_name("two_ranks.py")
    with subprocess.Popen(
        [sys.executable, program, *options, "--trainer.strategy=ddp", "--trainer.devices=2"],
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,  # so that its signal reaches its own processes alone
    ) as process:
        try:
            output, _ = process.communicate(timeout=600)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, output
    return output, *(torch.load(f"rank{rank}.pt", weights_only=True) for rank in (0, 1))


@pytest.mark.skipif(sys.platform == "win32", reason="has no process groups")
def test_two_ranks_train_as_one_and_survive_a_signal_to_all_their_processes(config):
    options = f"--config={config}", *ACCUMULATING
    output, first, second = run_two_ranks(*options, "--data.batch_size=1")

    # Unbroken, they share the crops and end equal, and like one process with their joint batch.
    end = first["unbroken"]["state"]
    assert (
        len(torch.cat(first["unbroken"]["seen"] + second["unbroken"]["seen"]).unique(dim=0)) == 24
    )
    assert end["layer.inpaint.settings.lambda1.shift"].abs() > 0.1
    assert_close(second["unbroken"]["state"], end, rtol=0, atol=0)
    alone = Run(options)
    alone.train()
    assert_close(alone.model.state_dict(), end, rtol=0, atol=1e-3)

    # Whoever gets the signal in the third batch, both ranks finish that step, and one reports.
    for name in ("group", "one_rank"):
        assert (len(first[name]["seen"]), len(second[name]["seen"])) == (4, 4)
        assert (first[name]["status"], second[name]["status"]) == (128 + signal.SIGTERM, 0)
        assert output.count(f"--ckpt_path {name}/checkpoints/stopped-step=2.ckpt resumes") == 1
    assert output.count("val/psnr") == 2

    for rank in (first, second):
        assert_close(rank["group"]["seen"] + rank["resumed"]["seen"], rank["unbroken"]["seen"])
        assert_close(rank["resumed"]["state"], end, rtol=0, atol=0)
