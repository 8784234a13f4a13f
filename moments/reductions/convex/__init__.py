"""Convex terms in the decisions: epigraphs, and the cones that norms and squares give."""
