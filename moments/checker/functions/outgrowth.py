"""Moved to the checker."""

from ..outgrowth import require_outgrowth

__all__ = ["require_outgrowth"]
