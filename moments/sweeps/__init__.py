"""One statement at many values of its parameters, or on many solvers."""
