"""One module a subcommand: the function `command` in `fixed_point.py` is `separatrix fixed-point`.

`separatrix --help` imports every module here, so each reaches NumPy, xarray and the rest only
when it runs, through `import separatrix as sx` or an import inside the function.
"""
