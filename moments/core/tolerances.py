"""The tolerances that more than one package uses. The checker and the solvers keep their own."""

#: Relative to a number that the user typed: a few units in its last place, as a short calculation leaves.
DATA_ROUNDING = 1e-15

#: Added to a size that is to divide, in case it is 0. Near the least float, it changes no other size.
TINY = 1e-300

#: The spacing of floats, relative to their size.
EPSILON = 2.0**-52
