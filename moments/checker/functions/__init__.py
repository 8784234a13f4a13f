"""Bounds on functions of one variable with `exp`, `log` and real powers, in ball arithmetic."""
