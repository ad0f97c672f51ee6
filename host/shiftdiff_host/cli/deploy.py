from __future__ import annotations

from typing import Annotated

import typer

from shiftdiff import Options, design
from shiftdiff.emit import check_module_name, checked_kernel

from .board_options import BoardOptions, with_board
from .console import notice, progress
from .shared_options import Kernel, TableFile, with_filter


@with_board
@with_filter
def command(
    options: Options,
    where: BoardOptions,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The name that the module gets on the board.")
    ],
    table: TableFile = None,
    kernel: Kernel = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that shiftdiff did not write.")
    ] = False,
) -> None:
    """Put a filter on a board, with the fastest kernel that it can run, and verify it there."""
    from ..harness.deploy import deploy

    name = name.removesuffix(".py")
    check_module_name(name)
    designed = design(options, table=table)
    checked_kernel(designed, kernel)  # Refuse a wrong --kernel before any board is touched.
    notice(*designed.notes)
    with where.connect() as board, progress("Verifying") as advance:
        done = deploy(board, designed, name, kernel=kernel, force=force, progress=advance)
    notice(*done.notes)
    print(f"Deployed {', '.join(done.files)}, with the {done.kernel} kernel.\n{done.report}")
    raise typer.Exit(0 if done.report.passed else 1)
