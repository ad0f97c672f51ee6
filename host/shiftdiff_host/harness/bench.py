"""The speed and memory of each kernel, beside two yardsticks from the same run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median

from shiftdiff import InputError, Table, design, generate
from shiftdiff.table import SMALL_INT_MAX

from ..boards.board import ROOMY_BYTES, Board
from ..boards.firmware_files import harness_source
from ..errors import BoardTracebackError
from .verify import Subject, start_filter

BLOCK_SAMPLES = 256
_LOOP, _CALL, _UPDATE, _PROCESS = range(4)
# Short runs, several of each: the micro:bit's display interrupt lands in some of them.
_RUN_US = 1000
_ROUNDS, _ROUNDS_ON_A_PC = 4, 100
MICROBIT_HZ = 16_000_000


def standard_workloads() -> dict[str, Table]:
    return {
        "smooth, 15 taps": design(taps=15),
        "smooth, 7 taps": design(taps=7),
        "smooth, 31 taps": design(taps=31),
        "savgol, 15 taps": design(taps=15, family="savgol"),
        "counter, 15 taps": design(taps=15, wrap=65536),
        "24-bit, 15 taps": design(taps=15, range="i24"),
    }


@dataclass(frozen=True)
class Measurement:
    """Costs are for one sample, in the benchmark's unit, less the timing loop's own."""

    workload: str
    kernel: str
    update: float
    process: float
    baseline: float
    empty_call: float
    filter_bytes: int
    """The heap that one more Filter takes."""
    import_bytes: int
    """The heap that the runtime and the table take."""
    max_update_hz: int
    max_process_hz: int


@dataclass(frozen=True)
class Benchmark:
    board: str
    emulated: bool
    unit: str
    measurements: tuple[Measurement, ...]
    too_large: tuple[str, ...]
    """What the board has too little memory to measure."""


def bench(
    board: Board,
    workloads: Mapping[str, Table],
    kernel: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Benchmark:
    """Measure `kernel`, or all that the board can run, on each named table."""
    if any(table.ticks or table.frame for table in workloads.values()):
        raise InputError("bench times update(x) and process(src, dst): drop --ticks and --image.")
    if kernel not in (None, *board.kernels):
        raise InputError(f"--kernel {kernel} does not run on this board: use {', '.join(board.kernels)}.")
    kernels = [kernel] if kernel else board.kernels
    board.restart({})
    bare_bytes = board.free_bytes()
    measurements, too_large = [], []
    for name, table in workloads.items():
        yardsticks: dict[str, float] = {}
        for own in kernels:
            try:
                subject = Subject.of(generate(table, own), name)
                measurements.append(_measure(board, name, subject, bare_bytes, yardsticks))
            except BoardTracebackError as error:
                if not error.out_of_memory:
                    raise
                too_large.append(f"{name}: {own}")
            if progress:
                progress(len(measurements) + len(too_large), len(workloads) * len(kernels))
    unit = "instructions" if board.counts_instructions else "ns"
    return Benchmark(board.describe(), board.emulated, unit, tuple(measurements), tuple(too_large))


def _measure(
    board: Board, workload: str, subject: Subject, bare_bytes: int, yardsticks: dict[str, float]
) -> Measurement:
    """`yardsticks` keeps their timings between kernels, on a board too small to hold them beside one."""
    if board.info.on_a_pc:  # with no soft reset, what earlier jobs interned is still there
        board.restart({})
        bare_bytes = board.free_bytes()
    start_filter(board, subject)
    import_bytes = bare_bytes - board.free_bytes()
    board.exec("_a=shiftdiff_filter.Filter(_t);_b=_f=0")
    board.exec("gc.collect();_f=gc.mem_free();_b=shiftdiff_filter.Filter(_t);gc.collect();_f-=gc.mem_free()")
    filter_bytes = board.eval("_f")

    roomy, buffer = bare_bytes > ROOMY_BYTES, harness_source("bench_buffer")
    yardstick_module = {"_y": harness_source("bench_yardsticks")}
    yardstick_jobs = {"empty": ("_y.empty", _CALL), "baseline": ("_y.Baseline(_t)", _UPDATE)}
    if not roomy and not yardsticks:
        board.restart(
            {"_t": generate(subject.table, "table").encode(), **yardstick_module, "_i": buffer}, "bench"
        )
        yardsticks |= _time(board, yardstick_jobs, "_i", *_sample_range(subject.table))
    # A small board has room for one block only, so it works in place. Bytecode is slow enough to time in one
    # round. Machine code, whose count is the same for any samples in range, gets zeros: they stay zeros.
    low, high = _sample_range(subject.table)
    zeros = not roomy and subject.kernel in ("viper", "thumb")
    output = "_o" if roomy or (zeros and not low <= 0 <= high) else "_i"
    limits = (0, 0) if zeros and output == "_i" else (low, high)
    start_filter(
        board, subject, "bench", {"_i": buffer, output: buffer, **(yardstick_module if roomy else {})}
    )
    board.exec("_a=shiftdiff_filter.Filter(_t)")
    jobs = {"update": ("_a", _UPDATE), "process": ("_a", _PROCESS), "loop": ("0", _LOOP)}
    timings = yardsticks | _time(board, jobs | (yardstick_jobs if roomy else {}), output, *limits)

    update, baseline, empty = (
        round(timings[name] - timings["loop"], 1) for name in ("update", "baseline", "empty")
    )
    per_second = MICROBIT_HZ if board.counts_instructions else 1e9
    return Measurement(
        *(
            workload,
            subject.kernel,
            update,
            round(timings["process"], 2),
            baseline,
            empty,
            filter_bytes,
            import_bytes,
        ),
        max_update_hz=int(per_second / timings["update"]),
        max_process_hz=int(per_second / timings["process"]),
    )


def _sample_range(table: Table) -> tuple[int, int]:
    low, high = table.range or (0, min((table.wrap or 0) - 1, SMALL_INT_MAX))
    return low, min(high, low + (table.max_step or high - low))


def _time(
    board: Board, jobs: Mapping[str, tuple[str, int]], output: str, low: int, high: int
) -> dict[str, float]:
    """Nanoseconds a sample, for each job: an object on the board, and how to call it."""

    def microseconds(name: str, count: int) -> int:
        what, step = jobs[name]
        return int(board.yielded(f"_v.run({what},{step},{count},_i.data,{output}.data,{low},{high})", 60)[0])

    counts = dict.fromkeys(jobs, 1)
    for name in jobs:
        while (took := microseconds(name, counts[name])) < _RUN_US / 2:
            counts[name] = counts[name] * _RUN_US // max(took, _RUN_US // 16)
    on_a_pc = board.info.on_a_pc
    rounds = [
        {name: 1000 * microseconds(name, count) / count / BLOCK_SAMPLES for name, count in counts.items()}
        for _ in range(_ROUNDS_ON_A_PC if on_a_pc else _ROUNDS)
    ]
    if not on_a_pc:
        return {name: min(times[name] for times in rounds) for name in jobs}
    # A PC's speed changes from moment to moment, so only ratios within one round can be trusted.
    quickest = min(times["baseline"] for times in rounds)
    return {name: quickest * median(times[name] / times["baseline"] for times in rounds) for name in jobs}
