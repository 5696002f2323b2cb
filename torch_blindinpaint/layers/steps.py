"""How `AOP` deals with the steps that it is given: the library's own, or any other callable."""

import inspect
from functools import lru_cache
from typing import Any, TypeVar

from torch import nn

from torch_blindinpaint.layers.parameters import TunableLayer
from torch_blindinpaint.ops.tracing import asked_while_tracing

Kind = TypeVar("Kind", bound=TunableLayer)

#: What the loop passes to a module whose `forward` has an argument of that name. See `Context`.
OFFERED = ("iteration", "fit", "context")
_arguments_of = lru_cache(maxsize=64)(inspect.getfullargspec)  # one call of `AOP` asks many times


def options_wanted(step: Any) -> tuple[str, ...]:
    """Which of the `OFFERED` options the step takes."""
    return _options_of(type(step)) if isinstance(step, nn.Module) else ()


@asked_while_tracing
def _options_of(kind: type[nn.Module]) -> tuple[str, ...]:
    arguments = _arguments_of(kind.forward)
    names = [*arguments.args, *arguments.kwonlyargs]
    if arguments.varkw is not None and issubclass(kind, TunableLayer):
        names.append("context")  # a subclass that hands its options on
    return tuple(name for name in OFFERED if name in names)


def built_in(step: Any, kind: type[Kind]) -> Kind | None:
    """The step, if it is of this class. A subclass counts if its `forward` takes the `context`."""
    return step if isinstance(step, kind) and "context" in options_wanted(step) else None


def shared_option(name: str, default: Any, *steps: str) -> Any:
    """A property of `AOP` for an option that its `steps` have too, under this `name`.

    Assigning it sets the option on the steps too. Reading it gives a step's value, or the layer's
    own if the steps have the default. So a step that is swapped in need not repeat the options.
    """
    own = f"_own_{name}"

    def holders(layer: nn.Module) -> list[TunableLayer]:
        found = [built_in(getattr(layer, step, None), TunableLayer) for step in steps]
        return [step for step in found if step is not None]

    def get(layer: nn.Module) -> Any:
        for step in holders(layer):
            if getattr(step, name) != default:
                return getattr(step, name)
        return getattr(layer, own)

    def assign(layer: nn.Module, value: Any) -> None:
        setattr(layer, own, value)
        for step in holders(layer):
            setattr(step, name, value)

    return property(get, assign, doc=f"The option `{name}` of `{'` and `'.join(steps)}`.")
