"""The speed and memory of each kernel, beside two yardsticks from the same run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, pairwise
from statistics import median

from shiftdiff import InputError, Options, Table, design, generate
from shiftdiff.designer import complete
from shiftdiff.emit import checked_kernel, kernels_for
from shiftdiff.options import parse_range
from shiftdiff.table import SMALL_INT_MAX, Coefficients, Kind

from ..boards.board import Board
from ..boards.commands import ROOMY_BYTES
from ..boards.firmware_files import harness_source
from ..errors import BoardTracebackError
from .verify import Subject, start_filter

BLOCK_SAMPLES = 256
_FEWEST_SAMPLES = 16
_LOOP, _CALL, _UPDATE, _PROCESS, _COAST = range(5)
# Short runs, several of each: the micro:bit's display interrupt lands in some of them.
_RUN_US = 1000
_ROUNDS, _ROUNDS_ON_A_PC = 4, 100
MICROBIT_HZ = 16_000_000


def standard_workloads() -> dict[str, Table]:
    return {
        "smooth, 15 taps": design(taps=15),
        "smooth, 15 taps, u16": design(taps=15, buffer="u16"),
        "smooth, 7 taps": design(taps=7),
        "smooth, 31 taps": design(taps=31),
        "counter, 15 taps": design(taps=15, wrap=65536),
        "24-bit, 15 taps": design(taps=15, range="i24"),
        "savgol, 15 taps": design(taps=15, family="savgol"),
        "savgol, 63 taps": design(taps=63, family="savgol"),
        "savgol, 255 taps": design(taps=255, family="savgol"),
        "savgol, 127 taps, lag 0": design(taps=127, family="savgol", lag=0),
        "remez, 31 taps": design(taps=31, family="remez"),
        "fitted, 24 operations": _fitted(),
        "reject, 15 taps": design(taps=15, reject=1000),
        "bridge, 15 taps": design(taps=15, bridge=3),
    }


def _fitted() -> Table:
    """Taps of the kind that `tune` fits: the weights on the steps are straight lines between a few knots."""
    knots = 0, 2, 5, 9, 14, 20, 27, 35, 43, 52, 62
    slopes = 97, -13, -37, -42, -35, -24, -15, -2, 4, 7
    taps = [
        slope for slope, (start, end) in zip(slopes, pairwise(knots), strict=True) for _ in range(start, end)
    ]
    taps.insert(0, -sum(taps))
    weights = list(accumulate(taps))
    delay = Fraction(sum(age * weight for age, weight in enumerate(weights)), sum(weights)) + Fraction(1, 2)
    return complete(
        Coefficients(
            taps=tuple(taps), denominator=sum(weights), derivative=1, degree=1, delay=delay, family="fitted"
        ),
        Options(),
    )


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
    coast: float | None = None
    """With --bridge: the cost of a missing sample that is bridged."""


@dataclass(frozen=True)
class Benchmark:
    board: str
    emulated: bool
    unit: str
    measurements: tuple[Measurement, ...]
    too_large: tuple[str, ...]
    """What the board has too little memory to measure."""

    def __bool__(self) -> bool:
        """Whether all that was asked for was measured."""
        return bool(self.measurements) and not self.too_large


def bench(
    board: Board,
    workloads: Mapping[str, Table],
    kernel: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Benchmark:
    """Measure `kernel`, or all that the board can run, on each named table."""
    if any(table.kind is not Kind.EVEN for table in workloads.values()):
        raise InputError("bench times update(x) and process(src, dst): drop --ticks and --image.")
    if kernel not in (None, *board.kernels):
        raise InputError(f"--kernel {kernel} does not run on this board: use {', '.join(board.kernels)}.")
    wanted = [kernel] if kernel else board.kernels
    kernels = {
        name: [own for own in wanted if own in kernels_for(table)] for name, table in workloads.items()
    }
    if not any(kernels.values()):
        for table in workloads.values():
            checked_kernel(table, kernel)  # which says why
    board.restart({})
    bare_bytes = board.free_bytes()
    measurements, too_large = [], []
    for name, table in workloads.items():
        yardsticks: dict[str, float] = {}
        for own in kernels[name]:
            try:
                subject = Subject.of(generate(table, own), name)
                measurements.append(_measure(board, name, subject, bare_bytes, yardsticks))
            except BoardTracebackError as error:
                if not error.out_of_memory:
                    raise
                too_large.append(f"{name}: {own}")
            if progress:
                progress(len(measurements) + len(too_large), sum(map(len, kernels.values())))
    unit = "instructions" if board.counts_instructions else "ns"
    return Benchmark(board.describe(), board.emulated, unit, tuple(measurements), tuple(too_large))


def _measure(
    board: Board, workload: str, subject: Subject, bare_bytes: int, yardsticks: dict[str, float]
) -> Measurement:
    """`yardsticks` keeps their timings between kernels, on a board too small to hold them beside one."""
    filter_bytes, import_bytes = _memory(board, subject, bare_bytes)
    roomy, table = bare_bytes > ROOMY_BYTES, subject.table
    yardstick_module: dict[str, bytes | str] = {"_y": harness_source("bench_yardsticks")}
    yardstick_jobs = {"empty": ("_y.empty", _CALL), "baseline": ("_y.Baseline(_t)", _UPDATE)}
    if not roomy and not yardsticks:
        blocks = _plain_blocks(table, "table", roomy)
        data_alone = generate(replace(table, bridge=None), "table")  # the baseline reads only its taps
        board.restart({"_t": data_alone.encode(), **yardstick_module, **blocks.modules}, "bench")
        yardsticks |= _time(board, yardstick_jobs, blocks)

    def time_kernel(blocks: _Blocks) -> dict[str, float]:
        start_filter(board, subject, "bench", blocks.modules | (yardstick_module if roomy else {}))
        board.exec("gc.collect();_a=shiftdiff_filter.Filter(_t)")
        jobs = {"update": ("_a", _UPDATE), "process": ("_a", _PROCESS), "loop": ("0", _LOOP)}
        if table.bridge:
            jobs["update and coast"] = "_a", _COAST
        return _time(board, jobs | (yardstick_jobs if roomy else {}), blocks)

    if not table.reads_hardware_buffer:
        timings = time_kernel(_plain_blocks(table, subject.kernel, roomy))
    elif roomy:
        timings = time_kernel(_packed_blocks(table, BLOCK_SAMPLES))
    else:
        timings = _from_smaller_blocks(lambda size: time_kernel(_packed_blocks(table, size)))
    timings = yardsticks | timings

    per_second = MICROBIT_HZ if board.counts_instructions else 1e9
    return Measurement(
        workload=workload,
        kernel=subject.kernel,
        update=round(timings["update"] - timings["loop"], 1),
        process=round(timings["process"], 2),
        baseline=round(timings["baseline"] - timings["loop"], 1),
        empty_call=round(timings["empty"] - timings["loop"], 1),
        filter_bytes=filter_bytes,
        import_bytes=import_bytes,
        max_update_hz=int(per_second / timings["update"]),
        max_process_hz=int(per_second / timings["process"]),
        coast=round(timings["update and coast"] - timings["update"], 1) if table.bridge else None,
    )


def _from_smaller_blocks(
    time_blocks: Callable[[int], dict[str, float]], size: int = BLOCK_SAMPLES // 2
) -> dict[str, float]:
    """The timings for whole blocks, on a board that has no room for two of them.

    A block costs so much for the call and so much for each sample, so they follow from two smaller sizes.
    """
    try:
        larger, smaller = time_blocks(size), time_blocks(size // 2)
    except BoardTracebackError as error:
        if not error.out_of_memory or size <= _FEWEST_SAMPLES:
            raise
        return _from_smaller_blocks(time_blocks, size // 2)
    spared = 1 - size / BLOCK_SAMPLES  # of what the call adds to each sample of the larger block
    return {name: larger[name] - spared * (smaller[name] - larger[name]) for name in larger}


def _memory(board: Board, subject: Subject, bare_bytes: int) -> tuple[int, int]:
    """The heap that one more Filter takes, and the heap that the runtime and the table take."""
    if board.info.on_a_pc:  # which has no soft reset, so the names from earlier jobs are still on its heap
        board.restart({})
        bare_bytes = board.free_bytes()
    start_filter(board, subject)
    import_bytes = bare_bytes - board.free_bytes()
    board.exec("gc.collect();shiftdiff_filter.Filter(_t);_b=_f=0")  # the first also pays for names that stay
    board.exec("gc.collect();_f=gc.mem_free();_b=shiftdiff_filter.Filter(_t);gc.collect();_f-=gc.mem_free()")
    return board.eval("_f"), import_bytes


@dataclass(frozen=True)
class _Blocks:
    """The samples that a benchmark runs on."""

    modules: dict[str, bytes | str]
    by_sample: str
    """The last arguments of the harness's `run`, for a job that takes one sample at a time."""
    by_block: str
    size: int = BLOCK_SAMPLES
    setup: str = ""
    """A command to run first."""


def _plain_blocks(table: Table, kernel: str, roomy: bool) -> _Blocks:
    # A small board has room for one block only, so it works in place. Bytecode is slow enough to time in
    # one round. Machine code gets zeros, which stay zeros: it costs the same on any samples in range.
    (low, high), native, output = _sample_range(table), kernel in ("viper", "thumb"), "_i"
    if roomy or (native and not low <= 0 <= high):
        output = "_o"
    elif native:
        low = high = 0
    arguments = f"_i.data,{output}.data,{low},{high}"
    return _Blocks(dict.fromkeys(("_i", output), harness_source("bench_buffer")), arguments, arguments)


def _packed_blocks(table: Table, size: int) -> _Blocks:
    low, high = _sample_range(table)
    code, layout = table.buffer_type.array_code, table.buffer_type.layout
    setup = f"gc.collect();_o,_i=_p.blocks({size},{code!r},{layout!r},{table.stride},{low},{high})"
    return _Blocks({"_p": harness_source("bench_packed")}, f"_o,0,{low},{high}", "_i,_o,1,0", size, setup)


def _sample_range(table: Table) -> tuple[int, int]:
    """Where samples may lie without ever being clamped, rejected or taken round a counter's end."""
    low, high = table.range or (0, min((table.wrap or 0) - 1, SMALL_INT_MAX))
    if table.buffer != "i32":
        low, high = (max(low, min(high, end)) for end in parse_range(table.buffer_type.default_range))
    spans = high - low, table.max_step, table.reject and table.reject // 2, table.wrap and table.wrap // 2 - 1
    span = min(span for span in spans if span is not None)
    low = max(low, min(high - span, -(span // 2)))
    return low, low + span


def _time(board: Board, jobs: Mapping[str, tuple[str, int]], blocks: _Blocks) -> dict[str, float]:
    """Nanoseconds a sample, for each job: an object on the board, and how to call it."""

    def microseconds(name: str, count: int) -> int:
        what, job = jobs[name]
        arguments = blocks.by_block if job == _PROCESS else blocks.by_sample
        return int(board.yielded(f"_v.run({what},{job},{count},{arguments})", 6 * board.timeout_s)[0])

    if blocks.setup:
        board.exec(blocks.setup)
    counts = dict.fromkeys(jobs, 1)
    for name in jobs:
        while (took := microseconds(name, counts[name])) < _RUN_US / 2:
            counts[name] = counts[name] * _RUN_US // max(took, _RUN_US // 16)
    on_a_pc = board.info.on_a_pc
    rounds = [
        {name: 1000 * microseconds(name, count) / count / blocks.size for name, count in counts.items()}
        for _ in range(_ROUNDS_ON_A_PC if on_a_pc else _ROUNDS)
    ]
    if not on_a_pc:
        return {name: min(times[name] for times in rounds) for name in jobs}
    # A PC's speed changes from moment to moment, so only ratios within one round can be trusted.
    quickest = min(times["baseline"] for times in rounds)
    return {name: quickest * median(times[name] / times["baseline"] for times in rounds) for name in jobs}
