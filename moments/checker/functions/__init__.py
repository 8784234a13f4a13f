"""`exp`, `log` and real powers: their values, and bounds on functions of one variable in ball arithmetic."""
