"""The benchmark's options."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Settings:
    """Measure time, PSNR and memory against the peers, side by side in one run.

    Args:
        sections: The sections to run. By default, all.
        output: The folder for the tables and the plot.
        page: A Markdown page whose marked tables, and plot, are replaced by the new ones.
        side: The side of the image in the sections that use only one.
        inputs: The `[batch, side]` pairs of the `sizes` section.
        training_input: The `[batch, side]` of the `training` and `maps` sections.
        frame_side: The side of the frame in the `despike` section.
        layers: The layers of the `runtimes` section, each of which takes minutes.
        budget: About the seconds for which one measurement is repeated.
    """

    sections: list[str] = field(default_factory=list)
    output: Path = Path("results/benchmark")
    page: Path | None = None
    side: int = 512
    inputs: list[tuple[int, int]] = field(default_factory=lambda: [(1, 2048), (64, 128)])
    training_input: tuple[int, int] = (8, 128)
    frame_side: int = 1024
    layers: list[str] = field(default_factory=lambda: ["aop", "fast", "retouch"])
    budget: float = 1.0
