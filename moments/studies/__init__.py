"""Cross-checks: the search for a point at which a formula and a problem disagree."""
