"""Vector drawings."""

EXTENSIONS = {"drawings.svg.read": ".svg", "drawings.dxf.read": ".dxf"}
