"""Prints, as JSON, the public surface of whichever shapedb is imported."""

import dataclasses
import importlib
import inspect
import json
import tempfile
from pathlib import Path

import typer

import shapedb
import shapedb.moments
from shapedb.cli import app
from shapedb.web.api import create_app


def parameters(function):
    """Facts that a caller may rely on: each name, its place, and its default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "a function" if callable(each.default) else repr(each.default)
        if each.kind is each.KEYWORD_ONLY:
            yield f"({each.name}={default})"
        elif each.kind is not each.VAR_KEYWORD:
            yield f"({place}: {each.name}={default})"


def members(thing):
    """A class's own members, and those that it inherits from shapedb's other classes."""
    bases = reversed(thing.__mro__) if inspect.isclass(thing) else ()
    return {
        name: value for base in bases if base.__module__.startswith("shapedb") for name, value in vars(base).items()
    }


def facts():
    estimators = (
        [importlib.import_module("shapedb.sklearn")] if Path(shapedb.__path__[0], "sklearn.py").exists() else []
    )
    for module in (shapedb, shapedb.moments, *estimators):
        for name in module.__all__:
            thing = getattr(module, name)
            yield name
            if inspect.isfunction(inspect.unwrap(thing)):
                yield from (name + each for each in parameters(thing))
            elif dataclasses.is_dataclass(thing):
                yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
            for member, value in members(thing).items():
                if member[0] != "_" or (member == "__init__" and not dataclasses.is_dataclass(thing)):
                    yield f"{name}.{member}"
                    yield from (
                        f"{name}.{member}{each}" for each in (inspect.isfunction(value) and parameters(value)) or ()
                    )
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"shapedb {name} {flag}" for flag in option.opts + option.secondary_opts if flag[0] == "-")
    with tempfile.TemporaryDirectory() as folder, shapedb.ShapeDB(f"{folder}/a.db") as db:
        api = create_app(db, writable=True).openapi()
        yield from (f"[{table}] {key}" for table, keys in db.settings.items() for key in keys)
    for path, verbs in api["paths"].items():
        for verb, route in verbs.items():
            yield from (f"{verb} {path}?{each['name']}" for each in [{"name": ""}, *route.get("parameters", [])])
    for name, model in api["components"]["schemas"].items():
        yield from (f"JSON {name}.{key}" for key in model.get("properties", []))


if __name__ == "__main__":
    print(json.dumps(sorted(facts())))
