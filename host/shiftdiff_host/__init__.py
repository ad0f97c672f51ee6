"""The host side of shiftdiff: reference, boards, recordings and the command line."""
