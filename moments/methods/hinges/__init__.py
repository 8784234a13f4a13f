"""Worst-case means of a sum of hinges under a known mean and covariance, and the best decision against them.

`method` poses the problem as arrays, and `stages` solves that. `columns` is the exact stage. Beyond
enumeration, or on a polyhedral support, `relaxation` supplies the certificate and `support` the distribution.
"""
