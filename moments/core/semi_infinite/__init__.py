"""Semi-infinite linear programs in one variable: their atoms, exchange of points, and Newton's method."""
