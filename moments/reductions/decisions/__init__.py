"""Decisions that no one conic program holds: cutting planes, and a search over one scalar."""
