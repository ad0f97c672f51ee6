"""Jobs that are done on a board: verify, deploy, capture, bench, and the pytest assertion."""
