# Stands in for a soft reset on the unix port, where a real one would end the process.
globals().clear()
__name__ = "__main__"
__import__("sys").modules.clear()
