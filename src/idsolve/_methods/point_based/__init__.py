"""Bounds from backups at chosen beliefs, for problems that are too large to finish."""
