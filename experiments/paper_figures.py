"""Draw the paper's figures."""

from experiments.paper.figures import main

if __name__ == "__main__":
    main()
