"""Reads tables as people save them, and the benchmark layouts.

`source` turns any file into a `Grid` of cells; the other modules find a shape in a grid. Small text files
and workbooks are read without pandas or pyarrow, so that their faults are reported at once.
"""
