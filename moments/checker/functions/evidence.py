"""Moved to `ways`."""

from ..ways import Outgrowth

__all__ = ["Outgrowth"]
