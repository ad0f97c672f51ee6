"""The times of a recording: which columns hold them, and what they come to in seconds."""
