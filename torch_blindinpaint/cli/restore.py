"""`blindinpaint restore`: from the arguments to the exit status."""

import sys
from argparse import Namespace
from contextlib import closing, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path

import torch

from torch_blindinpaint.cli.marks import read_marked
from torch_blindinpaint.cli.ranks import Ranks, join_ranks
from torch_blindinpaint.cli.report import Console, FileResult, explain, summary
from torch_blindinpaint.cli.schedule import Schedule
from torch_blindinpaint.cli.stacks import Restorer
from torch_blindinpaint.cli.worker import Worker
from torch_blindinpaint.io import MAX_PIXELS, open_image, read_kernel
from torch_blindinpaint.pipeline.options import Options


def restore(arguments: Namespace) -> int:
    """Restore every input. Return 1 if any failed; raise if the run cannot start."""
    max_pixels = arguments.max_pixels or MAX_PIXELS
    alpha = not (arguments.no_alpha or arguments.infrared)  # Scanners mark infrared as alpha.
    opener = partial(open_image, max_pixels=max_pixels, dataset=arguments.dataset, alpha=alpha)
    with join_ranks() as ranks:
        restorer = _restorer(arguments, ranks.device(arguments.device), max_pixels)
        # One schedule serves all ranks, and nobody writes until it is made.
        schedule = ranks.decide(lambda: Schedule(arguments, opener))
        groups, results = ranks.share(schedule.groups), list[FileResult]()
        console = Console(sum(map(len, groups)), quiet=arguments.quiet, bar=ranks.rank == 0)
        worker = Worker(
            restorer,
            opener,
            arguments.overwrite,
            schedule.journal,
            schedule.settings,
            console.advance,
        )
        try:
            with closing(console):
                for note in schedule.notes if ranks.rank == 0 else ():
                    console.warn(note)
                for result in chain.from_iterable(map(worker.run, groups)):
                    results.append(result)
                    console.show(result)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note("--skip-existing resumes")
            raise
        finally:  # However the run ends, the files that it finished are reported.
            results = _gathered(results, ranks)
            if ranks.rank == 0:
                schedule.report(results)
    if ranks.rank > 0:
        return 0  # Any other status would have `torchrun` stop rank 0 before it has reported.
    schedule.journal.end()
    others = schedule.other_files
    if not arguments.quiet and (len(results) > 1 or others or results[0].status == "skipped"):
        print(summary(results, others))
    return int(any(result.error for result in results))


def _gathered(results: list[FileResult], ranks: Ranks) -> list[FileResult]:
    """The results of all ranks. While the run is being stopped, some may be gone already."""
    is_stopping = sys.exception() is not None
    with suppress(RuntimeError) if is_stopping else nullcontext():
        results = [result for share in ranks.gather(results) for result in share]
    return results


def _restorer(arguments: Namespace, device: str | None, max_pixels: int) -> Restorer:
    known_bad, ignore = (
        read_marked(given, max_pixels) if isinstance(given, Path) else given
        for given in (arguments.known_bad, arguments.ignore)
    )
    options = _options(arguments, device)
    return Restorer(options, known_bad, ignore, arguments.mosaic == 1, arguments.infrared)


def _options(arguments: Namespace, device: str | None) -> Options:
    layer, method, threshold = None, arguments.method, arguments.threshold
    if arguments.infrared:
        if method not in ("auto", "retouch") or arguments.layer or arguments.across_frames:
            raise ValueError(
                "--infrared goes with --method retouch, and without --layer or --across-frames"
            )
        # At a threshold of 1 the network flags nothing, and only the band's mask is filled.
        method, threshold = "retouch", 1 if threshold is None else threshold
    if arguments.layer:
        from torch_blindinpaint.layers.storage.records import load_layer

        layer = load_layer(arguments.layer)
    if device is not None:
        _check_device(device)
    return Options(
        method=method,
        noise=arguments.noise,
        sigma=arguments.sigma,
        outlier_fraction=arguments.outlier_fraction,
        kernel=None if arguments.kernel is None else read_kernel(arguments.kernel),
        keep_trusted=arguments.keep_trusted,
        keep_points=not arguments.remove_points,
        data_range=arguments.data_range,
        mosaic=None if arguments.mosaic == 1 else arguments.mosaic,
        across_frames=arguments.across_frames,
        layer=layer,
        device=device,
        tile=arguments.tile,
        threshold=threshold,
    )


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:  # Each back end has its own.
        reason = explain(error).partition("\n")[0].partition(". ")[0]
        raise ValueError(f"--device {device} cannot be used: {reason}") from error
