"""The switching filters: each flags impulses, and replaces only those."""

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.median import adaptive_median, centre_weighted_median
from torch_blindinpaint.detectors.rold import rank_ordered_log_difference
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.ops.fill import fill_holes


class SwitchingFilter(nn.Module):
    """What the filters share. They treat each channel on its own."""

    def __init__(self, backend: Backend) -> None:
        super().__init__()
        check_backend(backend)
        self.backend = backend

    def forward(self, f: Tensor, *, known_bad: Tensor | None = None) -> Tensor:
        """Filter `f`, a float `[..., C, H, W]` tensor in [0, 1].

        `known_bad` (broadcast against `f`), NaN and infinite pixels are filled in first.
        """
        batch = Batch.of(f, known_bad)
        return batch.like_input(self._filter(filled(batch)) if f.numel() else batch.f)

    def detect(self, f: Tensor, *, known_bad: Tensor | None = None) -> Tensor:
        """The pixels that `forward` replaces, as a boolean tensor like `f`."""
        batch = Batch.of(f, known_bad)
        flags = self._flags(filled(batch).detach()) if f.numel() else batch.f.bool()
        return (flags if batch.bad is None else flags | batch.bad).reshape(batch.shape)

    def _filter(self, f: Tensor) -> Tensor:
        raise NotImplementedError

    def _flags(self, f: Tensor) -> Tensor:
        return self._filter(f) != f


class AMF(SwitchingFilter):
    """The adaptive median filter, for salt and pepper.

    A window grows from 3×3 until its median lies strictly between its extremes. The pixel is kept
    if it does so too, and else becomes the median.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        max_window: The side of the largest window, whose median is taken if none decides.
        extremes_only: Replace only pixels that are 0 or 1, and so spare the image's own peaks.
        backend: `"auto"`, `"torch"` (the reference) or `"numba"`.

    Examples:
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> AMF().detect(f).nonzero()
        tensor([[0, 3, 4]])
    """

    def __init__(
        self, max_window: int = 19, *, extremes_only: bool = False, backend: Backend = "auto"
    ) -> None:
        super().__init__(backend)
        _check_window("max_window", max_window)
        self.max_window, self.extremes_only = max_window, extremes_only

    def extra_repr(self) -> str:
        return f"max_window={self.max_window}, extremes_only={self.extremes_only}"

    def _filter(self, f: Tensor) -> Tensor:
        filtered = adaptive_median(f, self.max_window, self.backend)[0]
        return torch.where(extremes(f) != 0, filtered, f) if self.extremes_only else filtered


class ACWMF(SwitchingFilter):
    """Chen and Wu's adaptive centre-weighted median filter, for random-valued impulses.

    A pixel becomes its 3×3 median if it is further than `s·MAD + δ_k` from the median that counts
    it `2k + 1` times, for any `k` up to 3. δ is (40, 25, 10, 5)/255.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        s: The weight of the window's median absolute deviation. More flags fewer pixels.
        backend: As for `AMF`.

    Examples:
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 4] = 0.7
        >>> ACWMF()(f).unique()
        tensor([0.5000])
    """

    def __init__(self, s: float = 0.1, *, backend: Backend = "auto") -> None:
        super().__init__(backend)
        if not 0 <= s < torch.inf:
            raise ValueError(f"s must be at least 0 and finite, got {s}")
        self.s = s

    def extra_repr(self) -> str:
        return f"s={self.s}"

    def _filter(self, f: Tensor) -> Tensor:
        return centre_weighted_median(f, self.s, self.backend)


class ROLD(SwitchingFilter):
    """Dong, Chan and Xu's rank-ordered logarithmic difference, for random-valued impulses.

    A pixel's difference from each neighbour is scored `1 + max(log2 |difference|, −5)/5`. It is
    flagged if the lower half of the scores is high, and becomes a mean of unflagged pixels nearby.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        threshold: The limit on the mean of the lower half, between 0 and 1. Times the number of
            terms, 4 for a window of 3 and 12 for 5, it is the usual limit on their sum.
        window: The window's side: 3, or 5 from about 25% of impulses up.
        backend: As for `AMF`.

    Examples:
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 0, 0] = 0.7
        >>> ROLD().detect(f).nonzero()
        tensor([[0, 0, 0]])
    """

    def __init__(
        self, threshold: float = 0.3, window: int = 5, *, backend: Backend = "auto"
    ) -> None:
        super().__init__(backend)
        if not 0 < threshold < 1:
            raise ValueError(
                f"threshold must lie between 0 and 1, got {threshold}; "
                "divide a limit on the sum by the number of its terms"
            )
        _check_window("window", window)
        self.threshold, self.window = threshold, window

    def extra_repr(self) -> str:
        return f"threshold={self.threshold}, window={self.window}"

    def _filter(self, f: Tensor) -> Tensor:
        return fill_holes(f, (~self._flags(f.detach())).to(f.dtype))

    def _flags(self, f: Tensor) -> Tensor:
        total = rank_ordered_log_difference(f, self.window, self.backend)
        flags = total > self.threshold * (self.window**2 // 2)
        # A plane in which no pixel resembles its neighbours leaves nothing to fill from.
        return flags & ~flags.all((-2, -1), keepdim=True)


def filled(batch: Batch) -> Tensor:
    """The data, with its known bad pixels filled in from the others."""
    return batch.f if batch.bad is None else fill_holes(batch.f, (~batch.bad).to(batch.f.dtype))


def _check_window(name: str, size: int) -> None:
    if not isinstance(size, int) or size < 3 or size % 2 == 0:
        raise ValueError(f"{name} must be an odd integer of at least 3, got {size!r}")
