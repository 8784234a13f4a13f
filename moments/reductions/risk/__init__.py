"""The value at risk and the expectile."""
