"""All the logic of a recording's times, in two stages.

While a file is read, `clock_search` picks the columns that hold the time, by their `names` or a
`stated_period`, and `seconds` converts their cells, with `stamps` for dates and times of day.

Before a filter runs, `timing` gives the sample rate, the spacing and the restarts of the rows within a
`span`. It uses `intervals` for jitter and gaps, `coarse_clock` for repeated timestamps, and `arrival` for
timestamps that were added when a row was received.
"""
