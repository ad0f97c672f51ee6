"""The flags that shape the CSV, the same on every command that writes one."""

from __future__ import annotations

from typing import Annotated

import typer

Dates = Annotated[bool, typer.Option("--dates", help="Write the times as dates, in ISO 8601.")]
Physical = Annotated[
    bool, typer.Option("--physical", help="Write the values in physical units, and name the units.")
]
