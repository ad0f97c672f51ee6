"""Times `shiftdiff apply` on long files of each form, and measures its peak memory. Each has three columns.

python benchmarks/apply_benchmark.py [--rows 1000000,10000000] [--forms "table,ISO dates"]
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
from command_cost import command_cost

# The header, a row, and further options. `late` is a time with jitter.
FORMS = {
    "table": ("time,level,other\n", "{t:.3f},{level:.2f},{other}\n", []),
    "jittered times": ("time,level,other\n", "{late:.6f},{level:.2f},{other}\n", []),
    "interpolated": ("time,level,other\n", "{late:.6f},{level:.2f},{other}\n", ["--lag", "1"]),
    "repeated times": ("time,level,other\n", "{t:.1f},{level:.2f},{other}\n", []),
    "ISO dates": ("time,level,other\n", "{date},{level:.2f},{other}\n", ["--dates"]),
    "labelled": ("", "t: {t:.3f}, level: {level:.2f}, other: {other}\n", []),
    "JSON lines": ("", '{{"t": {t:.3f}, "level": {level:.2f}, "other": {other}}}\n', []),
}
_ROWS_AT_ONCE = 100_000


def write(path: Path, header: str, row: str, count: int) -> None:
    random = np.random.default_rng(1)
    with path.open("w") as file:
        file.write(header)
        for start in range(0, count, _ROWS_AT_ONCE):
            n = np.arange(start, min(count, start + _ROWS_AT_ONCE))
            columns = {
                "t": n / 1000,
                "late": n / 1000 + random.uniform(0, 3e-4, len(n)),
                "date": (np.datetime64("2024-03-15", "ms") + n.astype("timedelta64[ms]")).astype(str),
                "level": 1000 + 50 * np.sin(n / 5000) + random.normal(0, 0.1, len(n)),
                "other": random.integers(0, 4096, len(n)),
            }
            names = [name for name in columns if "{" + name in row]
            rows = zip(*(columns[name].tolist() for name in names), strict=True)
            file.writelines(row.format(**dict(zip(names, cells, strict=True))) for cells in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="1000000")
    parser.add_argument("--forms", default=",".join(FORMS))
    arguments = parser.parse_args()
    print("| File | Rows | Seconds | Peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for count in map(int, arguments.rows.split(",")):
            for form in arguments.forms.split(","):
                header, row, options = FORMS[form]
                write(path := Path(folder) / "log", header, row, count)
                seconds, megabytes = command_cost("apply", str(path), "--column", "level", *options)
                print(f"| {form} | {count:,} | {seconds:.1f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
