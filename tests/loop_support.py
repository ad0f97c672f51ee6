"""Logs of a motor's encoder from main loops that jitter and stall, with the true speed."""

import shlex

import numpy as np

from shiftdiff_host import Recording

RADIANS = 0.00153398078788564  # a count, of 4096 in a turn
ENCODER = dict(wrap=4096, scale=RADIANS, unit="rad")
TUNE_OPTIONS = shlex.split(
    "--column angle --wrap 4096 --scale 2pi/4096 --unit rad --max-lag 2ms --max-taps 40"
)


def speed(seconds):
    return 60 + 40 * np.sin(2 * seconds) + 8 * np.sin(11 * seconds)


def angle(seconds):
    radians = 60 * seconds - 20 * np.cos(2 * seconds) - 8 / 11 * np.cos(11 * seconds)
    noise = np.random.default_rng(1).normal(0, 0.4, len(seconds))
    return np.rint(radians / RADIANS + noise) % 4096


def loop_times(jitter=0.25, stalls=0.0, rows=4000):
    """In whole microseconds, about one a millisecond. A share of `stalls` last for 2 to 5 periods."""
    random = np.random.default_rng(0)
    periods = random.uniform(1 - jitter, 1 + jitter, rows)
    periods = np.where(random.random(rows) < stalls, random.integers(2, 6, rows), periods)
    return np.cumsum(np.rint(1000 * periods)) / 1e6


def motor(**loop):
    return Recording(angle(seconds := loop_times(**loop)), seconds, name="angle")


def saved(recording, path):
    rows = zip(recording.times * 1e6, recording.values, strict=True)
    path.write_text("".join(f"us:{us:.0f},angle:{count:.0f}\n" for us, count in rows))
    return path


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
