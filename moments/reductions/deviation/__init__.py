"""Objectives with a standard deviation."""
