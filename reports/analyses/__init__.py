"""One declaration for each result, from which its command and its part of the report are built.

Every module in the folders here is imported when the command starts. So it imports `compare`,
`microsim` and `figures` only inside its functions: they load numba or matplotlib.
"""
