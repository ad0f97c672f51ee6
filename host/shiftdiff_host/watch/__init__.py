"""`watch`: choose a filter by looking at what it does to a recording, or to a board's live samples."""
