"""What the layers have in common: how they are called, printed and read from storage."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, ClassVar

from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.value_range import (
    DataRange,
    FoundUnits,
    Units,
    checked_range,
    units_of,
)
from torch_blindinpaint.solvers.result import Restoration


class Layer(nn.Module):
    """A module of this library. It prints its options, and opens what earlier releases stored."""

    #: The constructor's arguments that `save_layer` stores. Each is also an attribute.
    stored_options: ClassVar[tuple[str, ...]] = ()

    #: The name of a module in `compat/`, if earlier releases stored this layer in another form. It
    #: has two functions, which leave current data alone: `upgrade_pickle(layer)` runs after
    #: unpickling, and `upgrade_state_dict(layer, state, prefix)` before a `state_dict` is loaded.
    migrations: ClassVar[str | None] = None

    def extra_repr(self) -> str:
        options = {name: getattr(self, name, None) for name in (*self.stored_options, "backend")}
        return ", ".join(f"{name}={x!r}" for name, x in options.items() if x is not None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.migrations is not None:
            import_module(self.migrations).upgrade_pickle(self)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:  # type: ignore[override]
        if self.migrations is not None:
            import_module(self.migrations).upgrade_state_dict(self, state, prefix)
        super()._load_from_state_dict(state, prefix, *rest)


class RestoringLayer(Layer):
    """A layer that finds damage and repairs it.

    A subclass writes `solve(f, *, known_bad=None, ignore=None, ...)`. That begins with
    `batch = Batch.of(f, known_bad, ignore)`, which checks the input and hides the pixels that must
    not be read. It ends with `batch.restoration(result)`, which returns to the caller's shape and
    dtype, and puts the ignored pixels back.
    """

    solve: Callable[..., Restoration]

    def forward(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        **options: Any,
    ) -> Tensor:
        """The restored image: `solve(f, ...).image`. It takes every option that `solve` takes.

        Args:
            f: The damaged data. NaN and infinite values count as known bad ones.
            known_bad: A boolean mask, broadcast against `f`, of pixels to fill in any case.
            ignore: The same, of pixels without data. They are never read, flagged or changed, even
                if they are NaN or known to be bad.
            options: The other options of `solve`.
        """
        return self.solve(f, known_bad=known_bad, ignore=ignore, **options).image


class PictureLayer(RestoringLayer):
    """A layer that computes on pictures in [0, 1], and takes and returns them in any units.

    Args:
        data_range: The value of white, or `(black, white)`. By default it is found for each
            sample: [0, 1] if the values fit that, and otherwise the range that they fill.
        mean: With `std`, the arguments of the `Normalize` that the images have been through.
        std: One number, or one for each channel.
    """

    def __init__(
        self,
        data_range: DataRange | None = None,
        mean: float | Sequence[float] | None = None,
        std: float | Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        self.data_range, self.mean, self.std = checked_range(data_range, mean, std)

    def in_unit_range(self, batch: Batch) -> tuple[Tensor, Units | FoundUnits]:
        """The batch's data in [0, 1], zero at its bad pixels, and the units that lead back."""
        units = units_of(batch.f, batch.bad, self.data_range, self.mean, self.std)
        return batch.without_bad(units.to_unit(batch.f)), units
