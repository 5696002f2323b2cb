"""What the fused kernels of split Bregman share with the code in `solvers/bregman/`.

The kernels lie below that code and cannot import it, so it is handed down to them here.
"""

from collections.abc import Callable

from torch import Tensor

#: Over-relaxation of the `d` step: 1 is the textbook iteration, and 2 the limit of stability.
RELAXATION = 1.7

#: The pure-torch function of which a kernel is the twin. It gives the second derivatives, and
#: checks a GPU kernel on its first use.
references: dict[str, Callable[..., tuple[Tensor, Tensor]]] = {}
