"""Fit the two networks: the noise to the true levels, and the settings to the searched curves."""

from collections.abc import Callable
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from experiments.fit_estimator.cases import Case
from experiments.fit_estimator.search import Curves
from torch_blindinpaint.detectors.first_guess import with_holes_filled
from torch_blindinpaint.detectors.noise_levels.measure import summarise
from torch_blindinpaint.detectors.noise_levels.network import (
    CLASSES,
    OUTPUTS,
    SIGMA_OFFSET,
    Features,
    Noise,
    predict_noise,
    predict_settings,
)

Table = dict[str, Tensor]  #: columns with a row for each case, or weights by their names


def row_of(case: Case, curves: Curves | None = None, penalized: bool = False) -> Table:
    """All that the fit needs of a case, in the networks' units."""
    kernel = None if case.kernel is None else case.kernel[None, None]
    bad = case.f.isnan()
    features, span, gain = summarise(with_holes_filled(case.f.nan_to_num(), bad), bad, kernel)
    facts = {
        "kind": CLASSES.index(case.noise),
        "scattered": case.scattered,
        "extreme": case.extreme,
        "sigma": case.sigma / span.item(),
        "count": float(case.f.isfinite().sum()),
    }
    if curves is not None:
        level = curves.level / span if penalized else curves.level
        facts |= curves._replace(lambda1=curves.lambda1 / span / gain, level=level)._asdict()
        facts["penalized"] = penalized
    return features._asdict() | {name: torch.as_tensor(x)[None] for name, x in facts.items()}


def stacked(rows: list[Table]) -> Table:
    return {name: torch.cat([row[name] for row in rows]) for name in rows[0]}


def features_of(rows: Table) -> Features:
    return Features(*(rows[name] for name in Features._fields))


def noise_loss(found: Noise, rows: Table) -> Tensor:
    """For each case, mostly the errors of the levels' logarithms."""

    def error(found: Tensor, truth: Tensor, offset: float | Tensor) -> Tensor:
        ratio = ((found + offset) / (truth + offset)).log()
        return F.smooth_l1_loss(ratio, 0 * ratio, reduction="none", beta=0.03)

    few = 2 / rows["count"] + 1e-4
    share, true_share = found.scattered + found.extreme, rows["scattered"] + rows["extreme"]
    return (
        0.5 * F.cross_entropy(found.kind, rows["kind"], reduction="none")
        + error(share, true_share, few) * (0.5 + 4 * true_share)
        + 0.3 * error(found.extreme, rows["extreme"], few + 0.1 * true_share)
        + 1.5 * error(found.sigma, rows["sigma"], SIGMA_OFFSET + 1e-6)
    )


def decibels_lost(weights: Table, rows: Table) -> tuple[Tensor, Tensor]:
    """For each case: by the advised λ1, and by the advised setting of the mask step."""
    noise = Noise(*(rows[f"found_{name}"] for name in Noise._fields))
    advice = predict_settings(weights, features_of(rows), noise)
    penalized, offset = rows["penalized"], 0.5 / rows["count"]
    lambda1 = torch.where(penalized, advice.penalized_lambda1, advice.lambda1)
    level = torch.where(penalized, advice.threshold, advice.outlier_fraction) + offset
    return (
        _on_curve(lambda1.log(), rows["lambda1"].log(), rows["lambda1_loss"]),
        _on_curve(level.log(), (rows["level"] + offset[:, None]).log(), rows["level_loss"]),
    )


def _on_curve(x: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    """Linear interpolation, with a gradient that also pulls towards the best knot."""
    inside = x.clamp(knots[:, 0], knots[:, -1])
    shares = ((inside[:, None] - knots[:, :-1]) / knots.diff().clamp(min=1e-6)).clamp(0, 1)
    value = values[:, 0] + (shares * values.diff()).sum(1)
    best = knots.gather(1, values.argmin(1, keepdim=True))[:, 0]
    pull = 0.15 * (x - best).abs() * value.detach().clamp(max=3)
    return value + pull - pull.detach() + (x - inside).abs() * values.amax(1).clamp(max=0.3)


def fit_noise(table: Table, steps: int) -> Table:
    def loss(weights: Table, rows: Table) -> Tensor:
        rows["detail"] = rows["detail"] + 0.03 * torch.randn_like(rows["detail"])
        return noise_loss(predict_noise(weights, features_of(rows)), rows)

    centre = table["detail"].mean(0)
    return _fit("noise", centre, (96, 64), table, loss, steps, rate=6e-3, decay=0.05)


def with_found_noise(weights: Table, table: Table) -> Table:
    """The table with the first network's answers, on which the second is fitted."""
    found = predict_noise(weights, features_of(table))
    table = table | {f"found_{name}": x for name, x in found._asdict().items()}
    return table | {"detail": table["detail"][:, :0]}


def fit_settings(table: Table, steps: int, decay: float = 0.3) -> Table:
    def loss(weights: Table, rows: Table) -> Tensor:
        rows["outline"] = rows["outline"] + 0.03 * torch.randn_like(rows["outline"])
        # The root keeps the few cases that lose tens of dB from deciding alone.
        return 8 * (1 + sum(decibels_lost(weights, rows)).clamp(min=0) / 4).sqrt()

    levels = torch.tensor([0.2] * len(CLASSES) + [-1.2, 0.5, 0.3, -4.0, 0.5])
    centre = torch.cat((table["outline"].mean(0), levels))
    return _fit("settings", centre, (32, 24), table, loss, steps, rate=1e-2, decay=decay)


def _fit(
    name: str,
    centre: Tensor,
    hidden: tuple[int, int],
    table: Table,
    loss: Callable[[Table, Table], Tensor],
    steps: int,
    *,
    rate: float,
    decay: float,
) -> Table:
    """Fit one network by AdamW. Its first layer sees inputs minus `centre`, which is faster."""
    torch.manual_seed(0)
    sizes = len(centre), *hidden, OUTPUTS[name]
    network = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
    for start in network[-1].parameters():
        nn.init.zeros_(start)

    def weights() -> Table:
        values = dict(network.named_parameters())
        values["0.bias"] = values["0.bias"] - values["0.weight"] @ centre
        return {f"{name}.{key}": value for key, value in values.items()}

    adam = torch.optim.AdamW(
        network.parameters(), betas=(0.9, 0.99), weight_decay=decay, fused=True
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(adam, rate, steps, cycle_momentum=False)
    for _ in range(steps):
        chosen = torch.randint(len(table["kind"]), (128,))
        adam.zero_grad()
        loss(weights(), {key: column[chosen] for key, column in table.items()}).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        adam.step()
        schedule.step()
    return {key: value.detach().clone() for key, value in weights().items()}
