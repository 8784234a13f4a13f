"""From a statement and evidence in the user's units to the ends that hold.

It imports the language, the errors and arithmetic libraries, and nothing of any method. It never searches or
repairs, and evidence holds no bound: so a fault in a method costs an open bracket, never a wrong one.
"""

from .evidence import Evidence
from .exact import Refused
from .judgement import Judgement, check, is_empty, is_infeasible, judge, mean_bound
from .reading import Reading
from .recession import Recession
from .rows import check_rows

__all__ = [
    "Evidence",
    "Judgement",
    "Reading",
    "Recession",
    "Refused",
    "check",
    "check_rows",
    "is_empty",
    "is_infeasible",
    "judge",
    "mean_bound",
]
