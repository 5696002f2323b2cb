"""`blindinpaint restore`: from the arguments to the exit status."""

from argparse import Namespace
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path

import torch

from torch_blindinpaint.atomic import check_free
from torch_blindinpaint.cli.jobs import plan_jobs
from torch_blindinpaint.cli.outputs import Task, name_outputs, place
from torch_blindinpaint.cli.ranks import join_ranks
from torch_blindinpaint.cli.report import Console, as_json, explain, summary
from torch_blindinpaint.cli.stacks import Restorer
from torch_blindinpaint.cli.worker import Worker, in_groups
from torch_blindinpaint.io import MAX_PIXELS, atomic_write, open_image, read_kernel
from torch_blindinpaint.io.mask_files import read_marked
from torch_blindinpaint.pipeline.options import Options


def restore(arguments: Namespace) -> int:
    """Restore every input. Return 1 if any failed; raise if the run cannot start."""
    max_pixels = arguments.max_pixels or MAX_PIXELS
    with join_ranks() as ranks:
        restorer = _restorer(arguments, ranks.device(arguments.device), max_pixels)
        # One plan serves all ranks, and nobody writes until it is made.
        all_groups, other_files, notes = ranks.decide(lambda: _plan(arguments))
        groups = ranks.share(all_groups)
        files, results = sum(map(len, groups)), []
        with closing(Console(files, quiet=arguments.quiet, bar=ranks.rank == 0)) as console:
            for note in notes if ranks.rank == 0 else ():
                console.warn(note)
            opener = partial(
                open_image,
                max_pixels=max_pixels,
                dataset=arguments.dataset,
                alpha=not arguments.no_alpha,
            )
            worker = Worker(restorer, opener, arguments.overwrite, console.advance)
            for result in chain.from_iterable(map(worker.run, groups)):
                console.show(result)
                results.append(result)
        results = [result for share in ranks.gather(results) for result in share]
    if ranks.rank > 0:
        return 0  # Any other status would have `torchrun` stop rank 0 before it has reported.
    results.sort(key=lambda result: result.task.source)
    if arguments.json:
        with atomic_write(arguments.json, overwrite=arguments.overwrite) as temporary:
            temporary.write_text(as_json(results, other_files), encoding="utf-8")
    if not arguments.quiet and (len(results) > 1 or other_files or results[0].status == "skipped"):
        print(summary(results, other_files))
    return int(any(result.error for result in results))


def _plan(arguments: Namespace) -> tuple[list[list[Task]], int, list[str]]:
    """The tasks in their groups, the number of inputs that are not images, and notes on those."""
    plan = plan_jobs(arguments.inputs, arguments.output)
    tasks = name_outputs(plan.jobs, masks=arguments.save_mask, comparisons=arguments.compare)
    if arguments.json:
        _check_report(arguments.json, tasks, overwrite=arguments.overwrite)
    if arguments.skip_existing:
        tasks = [task.without_existing() for task in tasks]
    # Files that share a stream would be taken for frames of one scene.
    groups = [[task] for task in tasks] if arguments.across_frames else in_groups(tasks)
    return groups, plan.skipped, plan.notes


def _check_report(report: Path, tasks: list[Task], *, overwrite: bool) -> None:
    check_free(report, overwrite=overwrite)
    images = (path for task in tasks for path in (task.source, *task.outputs.values()))
    if place(report) in map(place, images):
        raise ValueError(f"--json {report} names one of the images; choose another name")


def _restorer(arguments: Namespace, device: str | None, max_pixels: int) -> Restorer:
    known_bad, ignore = (
        read_marked(given, max_pixels) if isinstance(given, Path) else given
        for given in (arguments.known_bad, arguments.ignore)
    )
    return Restorer(_options(arguments, device), known_bad, ignore, arguments.mosaic == 1)


def _options(arguments: Namespace, device: str | None) -> Options:
    layer = None
    if arguments.bayer and arguments.mosaic not in (None, 2):
        raise ValueError(
            f"--bayer means --mosaic 2, so leave it out for --mosaic {arguments.mosaic}"
        )
    if arguments.layer:
        from torch_blindinpaint.layers.storage.records import load_layer

        layer = load_layer(arguments.layer)
    if device is not None:
        _check_device(device)
    return Options(
        method=arguments.method,
        noise=arguments.noise,
        sigma=arguments.sigma,
        outlier_fraction=arguments.outlier_fraction,
        kernel=None if arguments.kernel is None else read_kernel(arguments.kernel),
        keep_trusted=arguments.keep_trusted,
        keep_points=not arguments.remove_points,
        data_range=arguments.data_range,
        mosaic=2 if arguments.bayer else None if arguments.mosaic == 1 else arguments.mosaic,
        across_frames=arguments.across_frames,
        layer=layer,
        device=device,
        tile=arguments.tile,
    )


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:  # Each back end has its own.
        reason = explain(error).partition("\n")[0].partition(". ")[0]
        raise ValueError(f"--device {device} cannot be used: {reason}") from error
