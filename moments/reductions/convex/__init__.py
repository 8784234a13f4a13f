"""Convex terms in the decisions, as epigraphs and cones; and convex constraints on moments."""
