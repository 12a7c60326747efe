"""The command `compile`."""

from shapedb.cli.output import print_message, progress_bar


def compile_() -> None:
    """Compile all of shapedb's routines now, so that no later command waits for that.

    Example, in a Dockerfile: RUN shapedb compile
    """
    from shapedb.errors import StorageError
    from shapedb.support.kernels.folders import writable_folder
    from shapedb.support.kernels.parallel import compile_all, uncompiled

    if not uncompiled():
        print_message("everything is compiled already")
        return
    if writable_folder() is None:
        raise StorageError("nothing was compiled, since it could not be saved")
    with progress_bar("compiling") as progress:
        count = compile_all(progress)
    print_message(f"compiled {count} routines into {writable_folder()}")
