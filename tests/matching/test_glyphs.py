"""Han characters of another weight or style, turned at random."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from figures import angle_error

glyphs = runpy.run_path(str(Path(__file__).parents[2] / "scripts/glyphs.py"))


@pytest.mark.skipif(not (glyphs["FOLDER"] / "NotoSansCJK-Bold.ttc").exists(), reason="fonts-noto-cjk is not installed")
def test_a_character_is_found_among_its_look_alikes(db, rng):
    # Neighbours in Unicode share their radical.
    characters, draw = glyphs["HAN"][3000:4200], glyphs["glyph"]
    db.add_many((draw(character, "Sans Regular") for character in characters), labels=characters)
    for face, floor in (("Sans Bold", 0.98), ("Serif Regular", 0.95)):
        chosen, turns = rng.choice(characters, 100, replace=False), rng.uniform(0, 360, 100)
        hits = [hit for [hit] in db.search_many(map(draw, chosen, [face] * 100, turns), 1)]
        assert np.mean([hit.label for hit in hits] == chosen) >= floor
        assert np.quantile(angle_error(np.radians([hit.angle for hit in hits] - turns)), 0.9) < np.radians(3)
