# Compiles only where the Thumb assembler is built in, and answers 42 only where it works.
import micropython


@micropython.asm_thumb
def answer(r0):
    add(r0, 1)
