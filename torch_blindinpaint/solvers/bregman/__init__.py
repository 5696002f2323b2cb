"""TV inpainting by split Bregman: `min ½ Σ Λ w |Hu − f|² + λ1 TV(u)`.

The split `d = ∇u`, with its Bregman variable `b` and the penalty μ, turns this into three steps:

    u ← argmin ½ Σ Λ w |Hu − f|² + ½ λ1 μ ‖∇u − d + b‖²      the u-step
    d ← shrink(∇u + b, 1/μ)
    b ← b + ∇u − d

The u-step is a linear system, and the best way to solve it depends on H. Each way has a file with
its whole iteration, and `solver.py` chooses between them.

| File              | H                                | Its u-step                       |
|-------------------|----------------------------------|----------------------------------|
| `gauss_seidel.py` | the identity, on a real picture  | one red-black Gauss–Seidel sweep |
| `fourier.py`      | a blur of a real picture         | a division in the Fourier domain |
| `linearised.py`   | any other, and `blur="conv2d"`   | one gradient step                |
"""

from torch_blindinpaint.solvers.bregman.objective import is_map
from torch_blindinpaint.solvers.bregman.solver import SplitBregman

__all__ = ["SplitBregman", "is_map"]
