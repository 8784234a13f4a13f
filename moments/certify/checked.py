"""A proposal that has been through the checker."""

from typing import NamedTuple

from moments.checker import Evidence, Judgement
from moments.evidence.bracket import Bracket


class Checked(NamedTuple):
    """A proposal, the evidence that it came to, and the checker's verdict on that."""

    bracket: Bracket
    evidence: Evidence
    judgement: Judgement
