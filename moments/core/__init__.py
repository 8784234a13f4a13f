"""What all methods share: the minimax problem, its decisions, their scaling, and the common tolerances."""
