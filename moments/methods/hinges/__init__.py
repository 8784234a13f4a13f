"""Worst-case means of a sum of hinges under a known mean and covariance, and the best decision against them.

`recognition` finds the hinges, `translation` poses them as the arrays of `problem`, and `stages` solves that.
`columns` is the exact stage. Beyond enumeration, or on a polyhedral support, `relaxation` supplies the
certificate and `support` the distribution. The arrays also serve `MultiItem`, which has no checker behind it,
so `evidence` allows for rounding by itself.
"""
