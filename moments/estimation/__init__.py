"""Moment constraints from a sample, or from a distribution."""
