# shiftdiff extra: update(x, ticks) and restarts() for a table made with --spacing interpolate.
# For a plain Python kernel, the generated module has an `interpolator` function that wraps update.
# A viper or Thumb kernel has the interpolation compiled into its update already.


def attach(f: object) -> None:
    table = f.table
    if hasattr(table, "interpolator"):
        f.update = table.interpolator(f._s, f.update, f._block)
    f.restarts = lambda: f._s[table.RESTARTS]
    f.process = _refuse


def _refuse(src: object, dst: object) -> None:
    raise ValueError("use update(x, ticks)")
