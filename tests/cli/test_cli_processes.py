"""What only a real process shows: its imports, signals, and `torchrun`."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import tifffile
from scenery import contents, damaged_file, restore, scene

PROGRAM = ["-m", "torch_blindinpaint"]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch, pytestconfig):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath), prepend=os.pathsep)


def imports(log):
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


def test_help_imports_neither_torch_nor_numpy():
    command = [sys.executable, "-X", "importtime", *PROGRAM, "restore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--keep-trusted" in done.stdout
    assert imports(done.stderr) & {"argparse", "torch", "numpy"} == {"argparse"}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_terminated_run_leaves_nothing(tmp_path):
    tifffile.imwrite("in.tif", np.tile(scene()[1], (60, 8, 8)))
    command = [sys.executable, *PROGRAM, "restore", "in.tif", "-o", "out/a.tif", "--method", "tv"]
    number = signal.SIGTERM
    heed = partial(signal.signal, number, signal.SIG_DFL)  # The parent may ignore the signal.
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        while process.poll() is None and not any(p.stat().st_size for p in tmp_path.glob("out/*")):
            time.sleep(0.01)
        assert not (tmp_path / "out" / "a.tif").exists()  # Which is what a harder kill would leave.
        process.send_signal(number)
        assert process.communicate()[1].startswith("interrupted")
    assert (process.returncode, contents(tmp_path / "out")) == (130, {})


SWALLOWED = """
import signal, time
from torch_blindinpaint.cli.signals import stopping_on_signals

class Swallows:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

signal.signal(signal.SIGHUP, signal.SIG_IGN)
with stopping_on_signals():
    signal.raise_signal(signal.SIGHUP)
    try:
        Swallows()
        for _ in range(3000):
            time.sleep(0.01)
    except KeyboardInterrupt:
        signal.raise_signal(signal.SIGTERM)
        print("cleaned up")

signal.signal(signal.SIGHUP, signal.SIG_DFL)
with stopping_on_signals():
    try:
        signal.raise_signal(signal.SIGHUP)
    except KeyboardInterrupt:
        print("hung up")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_request_to_stop_is_repeated_until_it_is_heard_and_spares_the_clean_up():
    done = subprocess.run([sys.executable, "-c", SWALLOWED], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "cleaned up\nhung up\n")


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_ranks_write_the_same_files_as_one_process(tmp_path, monkeypatch):
    for seed in range(4):
        damaged_file(tmp_path / "in" / f"{seed}.png", seed=seed)
        np.save(f"in/float {seed}.npy", scene(seed=seed, side=64)[1] / np.float32(255))
    tifffile.imwrite("in/stack.tif", np.stack([scene(seed=seed)[1] for seed in range(2)]))
    (tmp_path / "in" / "0 empty.png").touch()
    arguments = "in -o out --save-mask --compare --json out/report.json"
    assert restore(arguments) == 1
    (tmp_path / "out").rename("alone")

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    launcher = (
        f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}"
    )
    logs = "--log-dir logs --redirects 1"
    words = f"{launcher} {logs} -m torch_blindinpaint restore --method tv {arguments}".split()
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=600)
    assert done.returncode != 0
    assert done.stderr.count("error: in/0 empty.png: the file is empty") == 1
    assert contents(tmp_path / "out") == contents(tmp_path / "alone")
    assert len(json.loads((tmp_path / "out" / "report.json").read_text())["files"]) == 10
    shares = [log.read_text().count(" -> ") for log in sorted(tmp_path.glob("logs/**/stdout.log"))]
    assert shares == [1, 8]  # The small files stay together, and the stack goes to the other rank.
