"""Rebuild the paper's tables."""

from experiments.paper.study import main

if __name__ == "__main__":
    main()
