"""Remove impulse noise without knowing which pixels are bad: blind inpainting in PyTorch."""

import lazy_loader

from torch_blindinpaint.compat.moved import register_old_modules

__version__ = "0.4.0"

# `__init__.pyi` lists the names. Each loads on first use, so that `--help` does not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_old_modules()
