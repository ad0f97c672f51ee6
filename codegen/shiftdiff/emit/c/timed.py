"""`update` for samples at uneven times. It follows firmware/shiftdiff_timed.py, with C's wider integers."""

from __future__ import annotations

from collections.abc import Iterator
from string import Template

from ...plan import Plan, TimedPlan
from ...table import Table
from .printer import Printer, array, function

_UPDATE = Template("""\
$tables
int32_t gap = (int32_t)((ticks - f->ticks) & 0x3FFFFFFF);  /* so a backward stamp is a long gap */
int32_t rise = 0, usual = 0, took = 0;
$wide total = 0;
bool too_steep = false;

f->ticks = ticks;
if (f->filled == 0) {
    gap = $period;
} else if (gap == 0 || gap > $max_gap) {  /* start a new window */
    if (f->restarts < 1073741823) f->restarts += 1;
    for (int k = 0; k < $steps; k++) f->step[k] = f->late[k] = 0;
    f->seen = f->filled = 0;
    gap = $period;
}
if (f->filled < $length) f->filled += 1;
for (int k = $steps - 1; k > 0; k--) {
    f->step[k] = f->step[k - 1];
    f->late[k] = f->late[k - 1];
}
f->step[0] = ${name}_step(f, x);
f->late[0] = gap - $period;

/* From the middle of the window outwards, rescale each rise from the time that it took
 * to the time that it usually takes. */
for (int k = 0; k < $terms; k++) {
    int newer = $newer - k, older = $older + k;
    rise += f->step[newer];
    usual += $period;
    took += $period + f->late[newer];
    if (older != newer) {
        rise += f->step[older];
        usual += $period;
        took += $period + f->late[older];
    }
    $wide scaled = ($wide)rise * usual;
    bool in_a_burst = 2 * took < usual;  /* nothing else can pass the limit */
    if (in_a_burst && (rise < 0 ? -scaled : scaled) >= ($wide)took * ((int32_t)limit[k] + 1)) {
        total += ($wide)weight[k] * (rise < 0 ? -limit[k] : limit[k]);
        too_steep = true;
    } else {
        total += $term;
    }
}
if (too_steep && f->clipped < 1073741823) f->clipped += 1;

/* Round, halves away from zero. */
f->output = (int32_t)((total - (total < 0) + $half) >> $shift);
return f->output;""")


def members(table: Table) -> list[str]:
    steps = len(table.taps) - 1
    return [
        "int filled;  /* samples in the window */",
        "int32_t restarts;",
        "uint32_t ticks;  /* of the last sample */",
        f"int32_t step[{steps}];  /* between samples, newest first */",
        f"int32_t late[{steps}];  /* how many ticks more than the period each step took */",
        "int32_t output;  /* the latest */",
    ]


def functions(table: Table, plan: TimedPlan, stepper: Plan, name: str) -> Iterator[str]:
    yield function(
        "The step from the last sample to this one.",
        f"int32_t {name}_step({name}_filter *f, int32_t x)",
        Printer(stepper).body(stepper.steps),
        "return x;",
    )
    length, (weights, limits) = len(table.taps), zip(*plan.terms, strict=True)
    in_parts = "scaled / took * weight[k] + scaled % took * weight[k] / took"
    yield timed_update(
        table,
        name,
        _UPDATE.substitute(
            name=name,
            tables="\n".join([*array("weight", weights), *array("limit", limits)]),
            wide="int32_t" if plan.product_bits <= 32 else "int64_t",
            term="scaled * weight[k] / took" if plan.product_bits <= 64 else in_parts,
            period=table.period_ticks,
            max_gap=table.max_gap,
            length=length,
            steps=length - 1,
            terms=len(weights),
            newer=(length - 2) // 2,
            older=(length - 1) // 2,
            half=2 ** (plan.shift - 1),
            shift=plan.shift,
        ),
    )


def timed_update(table: Table, name: str, *statements: str) -> str:
    clock = "micros" if table.ticks == "us" else "millis"
    return function(
        f"Takes one sample and its time from {clock}(), and returns the output.",
        f"int32_t {name}_update({name}_filter *f, int32_t x, uint32_t ticks)",
        *statements,
    )
