"""Vector drawings and fonts."""

EXTENSIONS = {"drawings.svg.read": ".svg", "drawings.dxf.read": ".dxf", "drawings.fonts.read": ".ttf .otf .ttc .otc"}
