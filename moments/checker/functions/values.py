"""Moved to `transcendental`."""

from ..transcendental import function_value, is_small_whole

__all__ = ["function_value", "is_small_whole"]
