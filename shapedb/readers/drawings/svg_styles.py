"""CSS in an SVG. Each element gets its own declarations, with variables filled in, as its style attribute."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2  # type: ignore[import-untyped]
import tinycss2  # type: ignore[import-untyped]

from shapedb.errors import InputError
from shapedb.readers import limits

# An innermost var(): its name, and a fallback that may hold one pair of brackets.
_VARIABLE = re.compile(r"var\(\s*(--[\w-]+)\s*(?:,((?:(?!var\()[^()]|\([^()]*\))*+))?\)")
_UNSET = "\0"
_LONGEST_VALUE = 10_000  # Variables that hold variables grow as entities do.


def inline_styles(root: Element) -> None:
    sheets = [element for element in root.iter() if element.tag.endswith("}style")]
    if not sheets and not any("var(" in value for element in root.iter() for value in element.attrib.values()):
        return
    matcher = cssselect2.Matcher()
    for sheet in sheets:
        for rule in tinycss2.parse_stylesheet("".join(sheet.itertext()), skip_comments=True, skip_whitespace=True):
            if rule.type == "qualified-rule":
                declarations = list(_declarations(rule.content))
                with suppress(cssselect2.SelectorError):  # A viewer passes over a rule that it cannot parse.
                    for selector in cssselect2.compile_selector_list(rule.prelude):
                        matcher.add_selector(selector, declarations)
        sheet.clear()
    _cascade(cssselect2.ElementWrapper.from_xml_root(root), matcher, {})


def style_of(element: Element) -> dict[str, str]:
    """An element's attributes, under the declarations of its style attribute."""
    pairs = (each.partition(":") for each in element.get("style", "").split(";"))
    return element.attrib | {name.strip(): value.partition("!")[0].strip() for name, _, value in pairs if value}


def _declarations(content: Any) -> Iterator[tuple[bool, str, str]]:
    for each in tinycss2.parse_declaration_list(content, skip_comments=True, skip_whitespace=True):
        if each.type == "declaration":
            yield each.important, each.name, tinycss2.serialize(each.value).strip()


def _cascade(node: Any, matcher: Any, variables: dict[str, str]) -> None:
    element = node.etree_element
    found = [each for _, _, pseudo, declarations in matcher.match(node) if not pseudo for each in declarations]
    found += _declarations(element.get("style", ""))
    declared = {name: value for name, value in element.items() if "var(" in value and name != "style"}
    for name in declared:
        del element.attrib[name]
    declared |= {name: value for _, name, value in sorted(found, key=lambda each: each[0])}
    if own := {name: value for name, value in declared.items() if name.startswith("--")}:
        variables = variables | own
    filled = {name: _filled(value, variables) for name, value in declared.items() if name not in own}
    element.set("style", ";".join(f"{name}:{value}" for name, value in filled.items() if _UNSET not in value))
    for child in node.iter_children():
        _cascade(child, matcher, variables)


def _filled(value: str, variables: dict[str, str]) -> str:
    def lookup(match: re.Match[str]) -> str:
        return variables.get(match[1], (match[2] or _UNSET).strip())[:_LONGEST_VALUE]

    for _ in range(limits.NESTING):
        if not _VARIABLE.search(value):
            return value
        if len(value) > _LONGEST_VALUE:
            raise InputError(f"a CSS value grows beyond {_LONGEST_VALUE:,} characters")
        value = _VARIABLE.sub(lookup, value)
    return _UNSET  # The variables refer to each other.
