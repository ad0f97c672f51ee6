# Gives a fake board an analogue input that rises by 100 counts a second.


def attach(board, readings):
    # Ctrl-C ends the program after so many readings.
    class ADC:
        def __init__(self, pin):
            self.left = readings

        def read_u16(self):
            if not self.left:
                raise KeyboardInterrupt
            self.left -= 1
            return board.now_ms // 10

    board.Pin, board.ADC = int, ADC
