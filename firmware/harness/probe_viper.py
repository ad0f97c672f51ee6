# Compiles only where the viper emitter is built in, and answers 42 only where it works.
import micropython


@micropython.viper
def answer(x: int) -> int:
    return x + 1
