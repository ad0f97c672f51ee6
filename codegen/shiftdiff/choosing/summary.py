"""A table and its analysis, in words and as JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ..input_units import range_in_words
from ..plan import Plan, prove
from ..plan.precision import most_frac_bits
from ..plan.units import units_per_output
from ..quantities import time_in_words
from ..storage.table_file import table_to_json
from ..table import Table
from .analysis import Band, analyse
from .cost import cost
from .step import step_response


def summary_json(table: Table) -> dict[str, Any]:
    """What `design --json` prints. `load_table` reads it back."""
    analysis, step = analyse(table), step_response(table)
    return {
        **table_to_json(table),
        **asdict(analysis),
        "error_coefficient": str(analysis.error_coefficient),
        "frac_bits": table.frac_bits,
        "bits": prove(table).bits,
        "arithmetic": cost_in_words(table),
        "operations": cost(table).operations if table.has_kernels else None,
        "overshoot": step.overshoot,
        "settling": step.settling,
    }


def summary(table: Table) -> str:
    """What `design` prints."""
    analysis, derivative = analyse(table), table.derivative
    rows = {
        "Filter": f"{table.family}, derivative {derivative}, {len(table.taps)} taps",
        "Taps": f"({', '.join(map(str, table.taps))}) / {table.denominator}, newest first",
        "Across": table.frame and f"({', '.join(map(str, table.across))}) / {sum(table.across)}",
        "Input": _input_in_words(table),
        "Lag": not table.frame and lag_in_words(table),
        "Step response": not table.frame and step_in_words(table),
        "White-noise gain": f"{table.noise_gain:.4g}",
        "Peak gain": f"{analysis.peak_gain:.4g}",
        "Within 1%": band_in_words(table, analysis.band_1_percent),
        "Within 3 dB": band_in_words(table, analysis.band_3_db),
        "Exact": "on every polynomial",
        "Leading error": None,
        "Arithmetic": cost_in_words(table),
        "Bits used": _bits_in_words(table),
        "One output unit": f"{table.scale:.9g} {table.output_unit}",
        "to_units(y)": table.resolution
        and f"y * {float(units_per_output(table)):.9g}, in units of {table.resolution:g} {table.output_unit}",
    }
    if (degree := analysis.exact_degree) is not None:
        rows["Exact"] = f"on polynomials up to degree {degree}" if degree >= 0 else "on no polynomial"
    if degree is not None and degree >= derivative:
        rows["Leading error"] = (
            f"{analysis.error_coefficient} * h^{degree + 1 - derivative} * f^({degree + 1})"
        )
    lines = [f"{name:<17} {text}" for name, text in rows.items() if text]
    return "\n".join(lines + [f"{'Note':<17} {note}" for note in table.notes])


def lag_in_words(table: Table) -> str:
    return samples_in_words(table.lag, table.rate)


def samples_in_words(samples: float, rate: float) -> str:
    """With the time that they take, unless the rate is the default of 1."""
    time = f" ({time_in_words(samples / rate)})" if rate != 1 else ""
    return f"{round(samples, 5):.10g} sample{'' if samples == 1 else 's'}{time}"


def step_in_words(table: Table) -> str:
    step = step_response(table)
    if step.settling is None:
        return "falls back to zero, because this filter removes slow change"
    overshoot = f"overshoots by {step.overshoot * 100:.3g}%" if step.overshoot else "no overshoot"
    return f"{overshoot}, settles within 5% in {samples_in_words(step.settling, table.rate)}"


def band_in_words(table: Table, band: Band | None) -> str:
    unit = "Hz" if table.rate != 1 else "cycles/pixel" if table.frame else "cycles/sample"
    return f"{band[0]:.3g} to {band[1]:.3g} {unit}" if band else "nowhere"


def cost_in_words(table: Table) -> str:
    plan = prove(table)
    if table.frame:
        return f"{2 * (len(table.taps) + len(table.across))} multiplications a pixel, in separable passes"
    if not isinstance(plan, Plan):
        return f"{len(table.taps) // 2} differences a sample, each divided by the time that it took"
    way = "in parts, with two words" if plan.two_words else "in one word"
    each = (
        f"for every {table.decimate} samples, and one addition a sample" if table.decimate > 1 else "a sample"
    )
    return f"{way}: {plan.additions} additions and {plan.multiplications} multiplications {each}"


def _bits_in_words(table: Table) -> str:
    most = most_frac_bits(table)
    room = f"up to {most} would fit" if most > table.frac_bits else "no more would fit"
    output = prove(table).largest_output.bit_length() + 1
    return f"{output} in the output; shift {table.shift}, {table.frac_bits} fraction bits, and {room}"


def _input_in_words(table: Table) -> str:
    facts = [
        table.frame and f"frames of {table.frame[0]}x{table.frame[1]}",
        table.range and f"{table.range[0]} to {table.range[1]}",
        table.range and table.has_scale and f"which is {range_in_words(table)}",
        table.wrap and f"a counter modulo {table.wrap}",
        table.max_step and f"steps of {table.max_step} at most",
        table.reject and f"spikes past {table.reject} replaced",
        table.bridge and f"up to {table.bridge} missing in a row bridged",
        table.reads_hardware_buffer and f"from {table.buffer} buffers with a stride of {table.stride}",
        table.decimate > 1 and f"summed by {table.decimate}",
        table.ticks and f"stamped every {table.period_ticks} {table.ticks}, gaps of {table.max_gap} at most",
        table.spacing and "interpolated onto an even grid",
    ]
    return ", ".join(fact for fact in facts if isinstance(fact, str))
