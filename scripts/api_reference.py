"""Write docs/api.md from the public docstrings. With --check, only say whether it is up to date.

A public name or field without a description is an error. A docstring describes fields under "Attributes:", where
several may share an entry, as in "x, y: The centroid". Libraries that parse Google's style do not know such entries.
"""

import ast
import dataclasses
import importlib
import inspect
import re
import sys
import textwrap
import typing
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/api.md"
MODULES = ("shapedb", "shapedb.sklearn", "shapedb.moments")
_SECTION = re.compile(r"^(Args|Attributes|Returns|Yields|Raises):\n((?:(?:    .*)?\n)+)", re.M)
_LISTS = {"Args": "Arguments", "Raises": "Raises"}
_WIDTH = 100
_INTRODUCTION = """\
# API reference

Every public name, with its arguments and fields. [Python](python.md) and [Notebooks](notebooks.md) show them in use.
`python scripts/api_reference.py` writes this page from the docstrings, so make any change there.
"""


class UndescribedError(Exception):
    """A public name or field has no description."""


def reference():
    """The whole page, as Markdown."""
    contents, sections = [], []
    for module in map(importlib.import_module, MODULES):
        things = with_field_types({name: getattr(module, name) for name in module.__all__})
        # The class that users start from comes first, and the errors last.
        names = sorted(things, key=lambda name: (name != "ShapeDB", name.endswith("Error"), name[0].isupper(), name))
        prefix = "" if module.__name__ == "shapedb" else module.__name__.removeprefix("shapedb.") + "."
        links = ", ".join(f"[`{name}`](#{(prefix + name).lower().replace('.', '')})" for name in names)
        contents.append(f"- `{module.__name__}`: {links}")
        sections.append(f"## The module {module.__name__}")
        for name in names:
            sections += entry(prefix + name, things[name], is_exported=name in module.__all__)
    return "\n\n".join([_INTRODUCTION.rstrip(), "\n".join(contents), *sections]) + "\n"


def with_field_types(things):
    """The things by name, with the result classes that their fields hold."""
    found = dict(things)
    for thing in filter(dataclasses.is_dataclass, things.values()):
        held = (each for field in dataclasses.fields(thing) for each in typing.get_args(field.type))
        found |= {each.__name__: each for each in held if dataclasses.is_dataclass(each)}
    return found


def entry(name, thing, *, is_exported=True):
    """The blocks of Markdown for a class or a function."""
    blocks = [f"### {name}"]
    if not inspect.isclass(thing):
        return [*blocks, signature(name, thing), *description(name, thing)]
    if "__init__" in vars(thing) and not dataclasses.is_dataclass(thing):
        blocks.append(signature(name, thing.__init__))
    blocks += description(name, thing)
    if not is_exported:
        blocks.append("It is part of another result, and is not imported by name.")
    bases = [
        base for base in reversed(thing.__mro__) if base.__module__.split(".")[0] == thing.__module__.split(".")[0]
    ]
    blocks += field_table(name, thing, bases)
    for member, value in {key: value for base in bases for key, value in vars(base).items()}.items():
        if not member.startswith("_") and isinstance(value, property):
            blocks += [f"#### {name}.{member}", *description(f"{name}.{member}", value)]
        elif not member.startswith("_") and inspect.isfunction(value):
            blocks += [f"#### {name}.{member}", signature(member, value), *description(f"{name}.{member}", value)]
    return blocks


def source_tree(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def signature(name, function):
    """A function's parameters and result as its source spells them, in a block of code."""
    tree = source_tree(inspect.unwrap(getattr(function, "py_func", function)))
    arguments = tree.args
    arguments.args = [each for each in arguments.args if each.arg != "self"]
    for each in filter(None, [*arguments.args, *arguments.kwonlyargs, arguments.kwarg, arguments.vararg]):
        each.annotation = None
    # A constant's value says more than its private name.
    for defaults in (arguments.defaults, arguments.kw_defaults):
        for position, default in enumerate(defaults):
            value = inspect.unwrap(function).__globals__.get(default.id) if isinstance(default, ast.Name) else None
            if isinstance(value, int | float | str):
                defaults[position] = ast.Constant(value)
    returned = "None" if tree.returns is None else annotation_text(tree.returns)
    line = f"{name}({ast.unparse(arguments)})" + ("" if returned == "None" else f" -> {returned}")
    return f"```text\n{textwrap.fill(line, _WIDTH, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def annotation_text(node):
    """An annotation, with the project's names for arrays replaced by NumPy's."""
    text = node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ast.unparse(node)
    return re.sub(r"\b(Real|Complex|Singles|Integers)\b", "ndarray", text)


def docstring(thing):
    """A thing's own docstring. The one that a dataclass makes up from its fields does not count."""
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__
    is_made_up = inspect.isclass(thing) and (text or "").startswith(f"{thing.__name__}(")
    return "" if is_made_up or not text else inspect.cleandoc(text) + "\n"


def description(name, thing):
    """A docstring as blocks of Markdown, without its attributes."""
    if not (text := docstring(thing)):
        raise UndescribedError(f"{name} has no docstring")
    prose, marker, example = text.partition(">>> ")
    blocks = []
    first, *rest = _SECTION.split(prose)
    blocks.append(first.strip())
    for title, body, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        if title in _LISTS:
            blocks += [f"**{_LISTS[title]}**", bullets(body)]
        elif title != "Attributes":
            blocks.append(f"**{title}:** {' '.join(body.split())}")
        blocks.append(after.strip())
    blocks = [linked(block) for block in blocks if block]
    return [*blocks, f"```pycon\n{marker}{example}```"] if marker else blocks


def items(body):
    """The pairs (names, text) of a section. The text keeps its further lines, with their indentation."""
    found = re.findall(r"^([\w*, ]+): ?(.*(?:\n .*)*)", textwrap.dedent(body), re.M)
    return [(names.split(", "), text) for names, text in found]


def bullets(body):
    """A section as a list. Entries that are indented below a line which ends in a colon become an inner list."""
    lines = []
    for names, text in items(body):
        own, colon, inner = text.partition(":\n")
        lines.append(f"- {code(names)}: {' '.join(own.split())}{colon.strip()}")
        lines += [textwrap.indent(bullets(inner), "  ")] if inner else []
    return "\n".join(lines)


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def linked(text):
    return re.sub(r"\bdocs/([\w-]+\.md)", r"[\1](\1)", text)


def field_table(name, thing, bases):
    """A table of a class's public fields, or nothing if it has none."""
    described, types = {}, {}
    bases = [base for base in bases if not base.__name__.startswith("_")]
    for base in bases:
        for title, body in _SECTION.findall(docstring(base)):
            described |= {each: text for names, text in items(body) for each in names if title == "Attributes"}
        lines = inspect.getsource(base).splitlines()
        for node in source_tree(base).body:
            if isinstance(node, ast.AnnAssign):
                types[node.target.id] = annotation_text(node.annotation)
                if comment := re.search(r"(?:^ *#: .*\n)+\Z", "\n".join(lines[: node.lineno - 1]) + "\n", re.M):
                    described[node.target.id] = comment[0].replace("#:", "")
    slots = (each for base in bases for each in vars(base).get("__slots__", ()))
    fields = [each for each in dict.fromkeys([*types, *described, *slots]) if not each.startswith("_")]
    if missing := [each for each in fields if not described.get(each, "").strip()]:
        raise UndescribedError(f"{name} does not describe {', '.join(missing)}")
    rows = {}
    for each in fields:
        rows.setdefault((types.get(each, ""), " ".join(described[each].split())), []).append(each)
    table = [[code(names), *([f"`{kind}`"] if types else []), linked(text)] for (kind, text), names in rows.items()]
    header = ["field", *(["type"] if types else []), "meaning"]
    lines = (
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in [header, ["---"] * len(header), *table]
    )
    return ["\n".join(lines)] if fields else []


def main():
    try:
        page = reference()
    except UndescribedError as error:
        sys.exit(f"error: {error}")
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(page, encoding="utf-8")
    elif not PAGE.exists() or PAGE.read_text(encoding="utf-8") != page:
        sys.exit("error: docs/api.md is out of date; run: python scripts/api_reference.py")


if __name__ == "__main__":
    main()
