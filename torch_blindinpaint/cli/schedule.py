"""What a run has to do, given its arguments and what earlier runs have left."""

import hashlib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from torch_blindinpaint import __version__
from torch_blindinpaint.atomic import atomic_write, check_free
from torch_blindinpaint.cli.groups import in_batches, in_films
from torch_blindinpaint.cli.inputs import find_inputs
from torch_blindinpaint.cli.journal import Journal, file_digest
from torch_blindinpaint.cli.outputs import Task, name_outputs, place, places_of, without_masks
from torch_blindinpaint.cli.report import FileResult, as_json, interrupted_report
from torch_blindinpaint.cli.stacks import Opener


class Schedule:
    """The tasks of a run. The constructor raises if the run cannot start.

    Attributes:
        groups: The tasks, in the groups that `Worker.run` takes.
        other_files: The number of inputs that are not images to restore.
        notes: What the user should know about those.
        settings: A digest of all that the results depend on, other than the inputs.
        journal: Which of the files to be replaced are finished.
    """

    def __init__(self, arguments: Namespace, opener: Opener) -> None:
        inputs, given = find_inputs(arguments.inputs, arguments.output), _given_files(arguments)
        results, notes = without_masks(inputs.results, given)
        if not results:
            raise ValueError(f"no images are left: {'; '.join(notes)}")
        self.other_files = inputs.other_files + len(inputs.results) - len(results)
        self.notes = [*inputs.notes, *notes]
        tasks = name_outputs(
            results, given, masks=arguments.save_mask, comparisons=arguments.compare
        )

        self.settings = _settings_digest(arguments, given)
        self._report: Path | None = arguments.json
        resumes = self._report and arguments.skip_existing
        self._earlier = interrupted_report(arguments.json) if resumes else None
        self._overwrite = arguments.overwrite or self._earlier is not None
        if self._report:
            self._check_report(self._report, tasks, given)

        output = Path(arguments.output).expanduser()
        self.journal = Journal(output.parent if output == tasks[0].result else output)
        if arguments.skip_existing:
            tasks = [task.unfinished(self.journal) for task in tasks]
        for task in tasks if arguments.overwrite else ():
            task.check_replaceable()
        self.groups = in_films(tasks, opener) if arguments.across_frames else in_batches(tasks)
        if arguments.overwrite and not arguments.skip_existing:
            self.journal.begin(path for task in tasks for path in task.outputs.values())

    def _check_report(self, report: Path, tasks: list[Task], given: list[Path]) -> None:
        check_free(report, overwrite=self._overwrite)
        images = (path for task in tasks for path in (task.source, *task.outputs.values()))
        if place(report) in places_of([*images, *given]):
            raise ValueError(f"--json {report} names another file of the run; choose another name")

    def report(self, results: Sequence[FileResult]) -> None:
        """Write the JSON report, if one was asked for."""
        if self._report:
            tasks = [task for group in self.groups for task in group]
            text = as_json(results, self.other_files, tasks, self._earlier or {})
            with atomic_write(self._report, overwrite=self._overwrite) as temporary:
                temporary.write_text(text, encoding="utf-8")


def _settings_digest(arguments: Namespace, given: list[Path]) -> str:
    unrelated = "inputs", "output", "json", "overwrite", "skip_existing", "quiet", "device"
    options = {name: value for name, value in vars(arguments).items() if name not in unrelated}
    text = repr([__version__, sorted(options.items()), [file_digest(path) for path in given]])
    return hashlib.sha256(text.encode()).hexdigest()


def _given_files(arguments: Namespace) -> list[Path]:
    """The files that options name. They are read, and are neither inputs nor outputs."""
    kernel = arguments.kernel and Path(arguments.kernel)
    named = (arguments.known_bad, arguments.ignore, arguments.layer, kernel)
    return [path for path in named if isinstance(path, Path)]
