"""docs/api.md is what the docstrings say today, and nothing public goes undescribed."""

import dataclasses

import pytest
from api_reference import PAGE, UndescribedError, entry, reference

import shapedb


@dataclasses.dataclass
class HalfDescribed:
    """A result.

    Attributes:
        x, y: Described.
    """

    x: int
    y: int
    z: int


@dataclasses.dataclass
class Undescribed:
    x: int


def test_the_reference_is_up_to_date_and_has_every_name_and_field():
    pytest.importorskip("sklearn")
    page = PAGE.read_text(encoding="utf-8")
    assert page == reference(), "run: python scripts/api_reference.py"
    for name in shapedb.__all__:
        section = page.split(f"\n### {name}\n")[1].split("\n### ")[0]
        if dataclasses.is_dataclass(thing := getattr(shapedb, name)):
            assert all(f"`{field.name}`" in section for field in dataclasses.fields(thing))


@pytest.mark.parametrize(("thing", "message"), [(HalfDescribed, "describe z$"), (Undescribed, "no docstring")])
def test_a_missing_description_fails(thing, message):
    with pytest.raises(UndescribedError, match=message):
        entry(thing.__name__, thing)
