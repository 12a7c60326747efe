"""The command `compile`, and compiling at the first ingest."""

from shapedb.cli.output import print_message, progress_bar


def compile_() -> None:
    """Compile all of shapedb's routines now, so that no later command waits for that.

    Example: shapedb compile
    """
    from shapedb.errors import StorageError
    from shapedb.support.kernels.folders import writable_folder
    from shapedb.support.kernels.parallel import compile_jobs, uncompiled

    if not uncompiled():
        print_message("everything is compiled already")
        return
    if writable_folder() is None:
        raise StorageError("nothing was compiled, since it could not be saved")
    with progress_bar("compiling") as progress:
        count = compile_jobs(progress=progress)
    print_message(f"compiled {count} routines into {writable_folder()}")


def compile_if_first_run() -> None:
    """Compile what an ingest and a search need, with a progress bar. One wait is shorter than a wait for each."""
    from shapedb.support.kernels.folders import writable_folder
    from shapedb.support.kernels.parallel import announce_if_uncompiled, compile_jobs

    if announce_if_uncompiled("describe") and writable_folder():
        with progress_bar("compiling") as progress:
            compile_jobs("describe", "search", progress=progress)
