"""The operators H that `SplitBregman` can be handed."""
