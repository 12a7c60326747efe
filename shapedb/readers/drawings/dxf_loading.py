"""From the bytes of a DXF file to ezdxf's document, mending what can be mended."""

import io
import logging
import re
from typing import Any, NamedTuple

from shapedb.errors import InputError, require
from shapedb.readers.base import parsing
from shapedb.readers.decoding import decode

_END_OF_FILE = re.compile(r"^ *0\n *EOF$", re.MULTILINE)
_END_OF_SECTION = re.compile(r"^ *0\n *ENDSEC$", re.MULTILINE)
_ENTITIES = re.compile(r"^ *2\nENTITIES$", re.MULTILINE)
# A record of a table that has no group 2, which is its name.
_NAMELESS = re.compile(
    r"^ *0\n(?:LAYER|LTYPE|STYLE|VIEW|UCS|VPORT|APPID|DIMSTYLE)\n(?:(?! *[02]\n) *\d+\n.*\n)*+(?= *0\n)", re.MULTILINE
)


class Loaded(NamedTuple):
    drawing: Any
    #: Whether the file has $INSUNITS. ezdxf makes up a header for a file that has none.
    states_unit: bool
    mended: bool = False


def load(data: bytes, encoding: str | None) -> Loaded:
    ezdxf = require("ezdxf", "dxf")
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    with parsing("as DXF"):
        if data.startswith(b"AutoCAD Binary DXF"):
            tags = require("ezdxf.lldxf.tagger", "dxf").binary_tags_loader(data)
            return Loaded(ezdxf.document.Drawing.load(tags), b"$INSUNITS" in data)
        text = _whole("\n".join(line.rstrip() for line in decode(data, encoding).strip().split("\n")))
        states_unit = "$INSUNITS" in text
        try:
            return Loaded(ezdxf.read(io.StringIO(text)), states_unit)
        except MemoryError:
            raise
        except Exception:  # The strict reader is the quicker, and changes nothing; so it goes first.
            mended = _NAMELESS.sub("", text).encode(errors="surrogateescape")
            return Loaded(require("ezdxf.recover", "dxf").read(io.BytesIO(mended))[0], states_unit, mended=True)


def _whole(text: str) -> str:
    """The text up to its EOF mark, which a file whose last section is complete may lack."""
    if end := _END_OF_FILE.search(text):
        return text[: end.end()] + "\n"
    entities = _ENTITIES.search(text)
    if entities and text.endswith("ENDSEC") and _END_OF_SECTION.search(text, entities.end()):
        return text + "\n0\nEOF\n"
    raise InputError("this is not a whole DXF file: it does not end with EOF")
