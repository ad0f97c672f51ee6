"""Gives a command a whole group of options through one parameter."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from shiftdiff import Options

Command = Callable[..., None]

TableFile = Annotated[
    Path | None,
    typer.Option(
        "--table",
        metavar="FILE",
        help="Take the filter from a generated module or header, or from JSON.",
        rich_help_panel="Filter",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")
]
Kernel = Annotated[str | None, typer.Option(metavar="K", help="table, python, viper or thumb.")]


def expand(
    name: str, group: Any, without: tuple[str, ...] = (), **helps: str
) -> Callable[[Command], Command]:
    """Replace the parameter `name` with one option for each field of the dataclass `group`.

    Its fields are made by `shiftdiff.options.option`. Each other keyword replaces the help of the
    option that it names, for a command in which that option has another default or meaning.
    """
    specs = [spec for spec in fields(group) if spec.name not in without]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            values = {spec.name: given.pop(spec.name) for spec in specs}
            command(**given, **{name: group(**values)})

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [parameter.replace(kind=keyword) for parameter in own if parameter.name != name]
        for spec in specs:
            about = spec.metadata
            option = typer.Option(
                metavar=about["metavar"],
                help=helps.get(spec.name, about["help"]),
                rich_help_panel=about["group"],
            )
            # Options reads its own numbers, since they may be written as 1/60, 2pi or auto.
            is_read_by_options = group is Options and (about["kind"] is float or spec.name == "frac_bits")
            typed = str if is_read_by_options else about["kind"]
            kind: Any = Annotated[typed | None, option]
            parameters.append(inspect.Parameter(spec.name, keyword, default=spec.default, annotation=kind))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


with_filter = expand("options", Options)
