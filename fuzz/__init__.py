"""Fuzz targets. Each module has seeds(), and check(data), which works in the current folder."""
