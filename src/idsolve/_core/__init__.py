"""Compiled kernels. They work on flat arrays without the GIL, and import only the tolerances of idsolve.

Each `.pxd` file explains its kernel's fields. *Work* is an estimate of running time, about a nanosecond
a unit. It is counted and not timed, so a solve takes the same course on every run.
"""
