"""Exact polynomials, pieces, cells and elimination: what the methods compute with."""
