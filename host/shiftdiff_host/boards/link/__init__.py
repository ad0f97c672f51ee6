"""From a serial port up to commands that arrive whole, run once, and answer truthfully."""
