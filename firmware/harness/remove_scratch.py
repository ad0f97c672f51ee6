# Removes the host's temporary files. It runs in the board's main module, so its name is a private one.
import os

for _f in os.listdir():
    if _f.startswith("_sd_tmp"):
        os.remove(_f)
