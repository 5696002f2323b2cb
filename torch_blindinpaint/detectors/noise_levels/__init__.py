"""How much noise a picture has: its impulses are counted, and its Gaussian noise is measured."""
