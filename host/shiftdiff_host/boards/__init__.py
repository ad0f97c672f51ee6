"""A board and how to reach one: the link, the emulators, the firmware's files and the board's own."""
