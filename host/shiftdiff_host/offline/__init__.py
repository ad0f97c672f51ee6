"""Jobs that are done on a recording: apply and tune, and the choice of counts and spacing for both."""
