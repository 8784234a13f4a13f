"""From what the methods propose to what the checker accepts. Nothing here is trusted."""

from .attempts import solve
from .rows import can_follow, solve_and_follow

__all__ = ["can_follow", "solve", "solve_and_follow"]
