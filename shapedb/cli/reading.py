"""The reading options, declared once for every command that reads files."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from shapedb.config import Polarity, ReadOptions, Split

_OPTIONS: dict[str, Any] = {
    "polarity": Annotated[Polarity | None, Option(help="Whether an image's shape is dark or light.")],
    "threshold": Annotated[float | None, Option(help="The grey level, from 0 to 1, between shape and background.")],
    "split": Annotated[Split | None, Option(help="One shape for each object, or each value, of an image.")],
    "outline": Annotated[bool | None, Option("--outline/--no-outline", help="A point file's rows follow an outline.")],
    "encoding": Annotated[str | None, Option(help="The code page of text that is not Unicode, such as cp1252.")],
}


def reads_files(*, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the reading options, which it takes as `**reading`. Only those that were given arrive."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def checked(*arguments: Any, **keywords: Any) -> None:
            reading = {name: value for name in _OPTIONS if (value := keywords.pop(name, None)) is not None}
            ReadOptions().updated(reading)  # Refuse a wrong one before anything is created.
            command(*arguments, **keywords, **reading)

        own = [each for each in inspect.signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in _OPTIONS.items()
            if name not in without
        ]
        # Typer reads both of these.
        checked.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        checked.__annotations__ = {each.name: each.annotation for each in own + shared}
        return checked

    return decorate
