"""The decision with the least worst regret."""
