"""The pages on the default method name its functions, so that a reader can check each step."""

import pkgutil
import re
from pathlib import Path

import pytest

PAGES = Path(__file__).parents[2] / "doc" / "methods"


@pytest.mark.parametrize(
    ("page", "package"), [("modulation", "modulation"), ("stimulation", "detection")]
)
def test_the_functions_on_a_page_exist(page, package):
    names = re.findall(r"``(_\w+)\.([\w.]+)``", (PAGES / f"{page}.rst").read_text("utf-8"))
    assert len(names) > 5
    for module, name in names:
        assert callable(pkgutil.resolve_name(f"mne_tacs.dsp.{package}.{module}:{name}"))
