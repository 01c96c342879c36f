"""The manual matches the code. Its Python examples run as doctests."""

import re
import runpy
from pathlib import Path

import podag_stats as ps

ROOT = Path(__file__).parents[1]


def test_the_api_page_is_current_and_complete():
    build = runpy.run_path(str(ROOT / "docs" / "build.py"))
    assert {name for names in build["GROUPS"].values() for name in names} == set(ps.__all__) - {"__version__"}
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == build["reference"](), "run python docs/build.py"


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}
