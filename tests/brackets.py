"""The assertion that a solve closes on a value known from elsewhere."""

import math


def closes(problem, truth, **options):
    """The solution, which must be optimal and hold `truth` to within 1e-9 of it."""
    solution = problem.solve(**options)
    slack = 1e-9 * abs(truth) if math.isfinite(truth) else 0
    assert solution.status == "optimal"
    assert solution.lower - slack <= truth <= solution.upper + slack
    return solution
