"""`python -m torch_blindinpaint`, which is also the form that `torchrun -m` takes."""

from torch_blindinpaint.cli import run

if __name__ == "__main__":
    run()
