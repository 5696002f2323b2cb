"""The benchmark's sections on the trained layers, and on the runtimes that layers deploy to."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor, nn

import torch_blindinpaint as bi
from experiments.benchmark.contenders import Restorer, images
from experiments.benchmark.meter import seconds, threads
from experiments.benchmark.settings import Settings
from experiments.common import Row

LAYERS: dict[str, tuple[str, Callable[[], nn.Module]]] = {
    "aop": ("AOP()", lambda: bi.AOP()),
    "blind": ("BlindInpaint()", lambda: bi.BlindInpaint()),
    "fast": ("BlindInpaint(fast=True)", lambda: bi.BlindInpaint(fast=True)),
    "retouch": ("Retouch()", lambda: bi.Retouch()),
    "despike": ("Despike()", lambda: bi.Despike()),
}
_SKY, _READ_NOISE = 200.0, 6.5  # in electrons; the second is astroscrappy's default


def retouch(settings: Settings) -> list[Row]:
    """The routes of `restore` on one thread, for an 8-bit colour picture with simulated dust."""
    clean, seeded = images(settings.side, colour=True)[0], torch.Generator().manual_seed(0)
    f = (255 * bi.noise.scan_marks(clean, generator=seeded)[0]).round().byte()
    jobs = {x: partial(bi.restore, f, x) for x in ("fast", "retouch", "auto")}
    with threads(1):
        times = seconds(*jobs.values(), budget=6 * settings.budget)
    return [
        {"Method": f'restore(method="{name}")', "Time (ms)": 1e3 * time, "Ratio": time / times[0]}
        for name, time in zip(jobs, times, strict=True)
    ]


def star_field(side: int) -> tuple[np.ndarray, np.ndarray]:
    """An exposure of stars 2.5 pixels wide, without and with hits of one to six pixels in line."""
    random, count = np.random.default_rng(0), max(1, side**2 // 2000)
    points = np.zeros((side, side))
    points[*random.integers(side, size=(2, count))] = 10 ** random.uniform(2.5, 5, count)
    light = _SKY + gaussian_filter(points, 2.5 / 2.355)
    return _exposed(light, random)


def textured_frame(side: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for a photograph whose white is 5,000 counts. Far more of its pixels stand out."""
    return _exposed(5000 * images(side)[0][0, 0].numpy(), np.random.default_rng(0))


def _exposed(light: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    side = len(light)
    clean = np.float32(random.poisson(light) + random.normal(0, _READ_NOISE, light.shape))
    struck, count = clean.copy(), max(1, side**2 // 2000)
    for start in random.uniform(0, side - 1, (count, 2)):
        angle, steps = random.uniform(0, np.pi), np.arange(random.integers(1, 7))
        track = start[:, None] + np.outer((np.sin(angle), np.cos(angle)), steps)
        struck[*track.round().astype(int).clip(0, side - 1)] += 10 ** random.uniform(2.3, 4)
    return clean, struck


def despike(settings: Settings) -> list[Row]:
    """`Despike` against astroscrappy on one thread, each with its defaults."""
    frames = {"stars": star_field, "textured": textured_frame}
    return [
        {"Frame": name} | row
        for name, make in frames.items()
        for row in _despiked(*make(settings.frame_side), settings)
    ]


@torch.no_grad()
def _despiked(clean: np.ndarray, struck: np.ndarray, settings: Settings) -> list[Row]:
    from astroscrappy import detect_cosmics
    from threadpoolctl import threadpool_limits

    layer, hit = bi.Despike(), struck != clean
    jobs = {
        "astroscrappy": lambda: detect_cosmics(struck)[1],
        "Despike()": lambda: layer(torch.from_numpy(struck)[None])[0].numpy(),
        "restore(frame)": lambda: bi.restore(struck),
    }
    with threads(1), threadpool_limits(1):  # astroscrappy has an OpenMP pool of its own
        results = [job() for job in jobs.values()]
        times = seconds(*jobs.values(), budget=6 * settings.budget)
    return [
        {
            "Method": name,
            "Time (ms)": 1e3 * time,
            "Speed-up": times[0] / time,
            "Hit pixels changed (%)": 100 * float((result != struck)[hit].mean()),
            "Other pixels changed": int((result != struck)[~hit].sum()),
            "RMS error (counts)": float(np.sqrt(np.mean((result - clean) ** 2))),
        }
        for name, time, result in zip(jobs, times, results, strict=True)
    ]


@torch.no_grad()
def runtimes(settings: Settings) -> list[Row]:
    """Each layer on one thread: as it is, under `torch.compile`, and in ONNX Runtime."""
    rows = []
    for key in settings.layers:
        name, make = LAYERS[key]
        layer, f = make().eval(), images(settings.side)[1]
        if key == "despike":
            f = torch.from_numpy(star_field(settings.side)[1])[None, None]
        with threads(1):
            expected, jobs, setups, gaps = layer(f), [], [], []
            for prepare in _RUNTIMES.values():
                start = perf_counter()
                jobs.append(partial(prepare(layer, f), f))
                gaps.append(np.abs(np.asarray(jobs[-1]()) - expected.numpy()).mean())
                setups.append(perf_counter() - start)
            times = seconds(*jobs, budget=6 * settings.budget)
        rows += [
            {
                "Layer": name,
                "Runtime": runtime,
                "To the first result (s)": setup,
                "Time (ms)": 1e3 * time,
                "Speed-up": times[0] / time,
                "Mean difference": f"{gap:.0e}",
            }
            for runtime, setup, time, gap in zip(_RUNTIMES, setups, times, gaps, strict=True)
        ]
    return rows


def _compiled(layer: nn.Module, f: Tensor) -> Restorer:
    torch.compiler.reset()
    return torch.compile(layer, dynamic=False)


def _in_onnx_runtime(layer: nn.Module, f: Tensor) -> Restorer:
    import onnxruntime

    model = torch.onnx.export(layer, (f,), optimize=False, verbose=False).model_proto
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3  # it warns of each `CastLike` that it cannot fold
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    return lambda f: session.run(None, {"f": f.numpy()})[0]


_RUNTIMES: dict[str, Callable[[nn.Module, Tensor], Restorer]] = {
    "eager": lambda layer, f: layer,
    "torch.compile": _compiled,
    "ONNX Runtime": _in_onnx_runtime,
}
