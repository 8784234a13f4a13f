"""The method for exp, log and real powers of one random variable: exchange of points, then Newton's."""
