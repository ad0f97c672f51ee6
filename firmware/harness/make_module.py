# Makes a module from source that is in memory, with no file.


def _make_module(name: str, source: bytes) -> type:
    # MicroPython has no way to create a module object, so a class with the same attributes stands in.
    names = {"__name__": name}
    exec(source, names)
    return type("module", (), names)
