"""A board and how to reach one: the link, the emulators, and the files on each side."""
