from __future__ import annotations

import json
from dataclasses import asdict

from shiftdiff import Options, design

from ..errors import BoardError
from .board_options import BoardOptions, with_board
from .console import notice, print_table, progress
from .shared_options import AsJson, Kernel, TableFile, with_filter


@with_board
@with_filter
def command(
    options: Options,
    where: BoardOptions,
    table: TableFile = None,
    kernel: Kernel = None,
    as_json: AsJson = False,
) -> None:
    """Measure each kernel's speed and memory, on a standard set of filters or on yours."""
    from ..harness.bench import MICROBIT_HZ, bench, standard_workloads

    if options.given() or table:
        own = design(options, table=table)
        notice(*own.notes)
        workloads = {f"{own.family}, {len(own.taps)} taps": own}
    else:
        workloads = standard_workloads()
    with where.connect(count_instructions=True) as board, progress("Measuring") as report:
        result = bench(board, workloads, kernel, report)
    notice(*(f"Too little memory to measure {name}." for name in result.too_large))
    if not result.measurements:
        raise BoardError("Nothing was measured. A filter takes less with fewer --taps, or another --kernel.")
    if as_json:
        return print(json.dumps({"format": 1, **asdict(result)}))

    print(f"Board: {result.board}\nCosts are {result.unit} a sample. Speeds are against the baseline.")
    if result.unit == "instructions":
        print(f"Emulated counts are not cycles: rates are upper bounds for {MICROBIT_HZ // 10**6} MHz.")
    heading = (
        "workload",
        "kernel",
        "baseline",
        "empty call",
        "update",
        "speed",
        "/ call",
        "process",
        "speed",
    )
    rows: list[tuple[object, ...]] = [(*heading, "update Hz", "process Hz", "filter B", "import B")]
    for one in result.measurements:
        update = (
            f"{one.update:.0f}",
            f"{one.baseline / one.update:.2f}x",
            f"{one.update / one.empty_call:.2f}",
        )
        process = f"{one.process:.1f}", f"{one.baseline / one.process:.1f}x"
        yardsticks = f"{one.baseline:.0f}", f"{one.empty_call:.0f}"
        rest = one.max_update_hz, one.max_process_hz, one.filter_bytes, one.import_bytes
        rows.append((one.workload, one.kernel, *yardsticks, *update, *process, *rest))
    print_table(rows)
    for one in result.measurements:
        if one.coast is not None:
            print(f"coast() costs {one.coast:.0f} for {one.workload}, with the {one.kernel} kernel.")
