"""Every layer behind one interface, so that one test serves them all."""

from dataclasses import dataclass

import pytest
import torch
from problems import ASYMMETRIC_KERNEL

import torch_blindinpaint as bi

NETWORKS = ("LearnedAOP", "BlindInpaint")


@dataclass(frozen=True)
class Subject:
    """A kind of layer. Each can be called on an image alone."""

    kind: str
    blurred: bool = False

    def __str__(self):
        return self.kind + "-blurred" * self.blurred

    @property
    def level(self):
        """The name of the mask's setting, if there is one."""
        names = {"AOP": "outlier_fraction", "PenalizedAOP": "lambda2"}
        return {**names, "OutlierMask": "outlier_fraction"}.get(self.kind)

    @property
    def settings(self):
        """The names of all that can be learned, or given with a call."""
        weight = () if self.kind in ("OutlierMask", *NETWORKS) else ("lambda1",)
        return weight + (self.level,) * bool(self.level) + ("kernel",) * self.blurred

    def make(self, backend="auto", *, learn=False, rounds=2, iterations=3, **options):
        """A small layer of this kind, the same every time."""
        if self.kind == "LearnedAOP":
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(0)
                return bi.LearnedAOP(rounds, (4, 4), backend=backend).requires_grad_(learn)
        if self.kind == "BlindInpaint":
            layer = bi.BlindInpaint(fast=True, backend=backend)
            return layer if learn else layer.requires_grad_(False)
        options = {"backend": backend, "learn": self.settings if learn else (), **options}
        if self.kind == "OutlierMask":
            return bi.OutlierMask(**{"outlier_fraction": 0.25, **options})
        options = {"kernel": ASYMMETRIC_KERNEL if self.blurred else None, **options}
        if self.kind == "TVInpaint":
            return bi.TVInpaint(iterations=iterations, **options)
        layer, level = getattr(bi, self.kind), 0.25 if self.kind == "AOP" else 0.005
        options = {"lambda1": 0.02, self.level: level, **options}
        return layer(outer_iterations=rounds, inner_iterations=iterations, **options)


PURSUITS = [Subject(kind, blur) for kind in ("AOP", "PenalizedAOP") for blur in (False, True)]
SOLVERS = [Subject("TVInpaint"), Subject("TVInpaint", True), *PURSUITS]
MASK, LEARNED = Subject("OutlierMask"), Subject("LearnedAOP")
ALL = [*SOLVERS, MASK, LEARNED]
BLIND = Subject("BlindInpaint")


def each(subjects):
    """Run a test once for each of the subjects."""
    return pytest.mark.parametrize("subject", subjects, ids=str)


def call(layer, f, **options):
    """The layer's main output, with per-call options."""
    return layer.solve(f, **options).image if hasattr(layer, "solve") else layer(f, **options)
