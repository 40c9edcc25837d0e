"""Reading and writing diagrams, with one module per file format.

A format's module has `read` and, if idsolve writes the format, `write`. To add a format, put its module
beside `bifxml.py`, the shortest one with both, and give it a row in `files.FORMATS`.

`common` holds what the formats share. `bridges` converts to and from the objects of other libraries.
"""
