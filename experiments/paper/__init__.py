"""The paper's experiments, rebuilt: its tables in `study`, and its `figures`."""
