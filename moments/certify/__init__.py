"""From what the methods propose to what the checker accepts. Nothing here is trusted."""

from .attempts import solve
from .rows import solve_rows

__all__ = ["solve", "solve_rows"]
