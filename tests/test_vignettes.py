"""The renderer of the vignettes. The vignettes themselves run with ``vignettes/render.py --quick``."""

import importlib.util
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

spec = importlib.util.spec_from_file_location("render", Path(__file__).parents[1] / "vignettes" / "render.py")
render = importlib.util.module_from_spec(spec)
spec.loader.exec_module(render)

SOURCE = """\
# %%
n = 12  # quick: 3
print("printed")
n + 1

# %% [hidden] A line
import matplotlib.pyplot as plt
plt.plot([0, n])

# %% [markdown]
# # Title
#
# A third is {{ n / 3:.1f }}, and {braces} stay.
"""


@pytest.fixture
def source(tmp_path):
    """A source with an old page and an old figure beside it."""
    plt.switch_backend("agg")
    plt.close("all")
    (tmp_path / "page.md").write_text("old")
    (tmp_path / "page_files").mkdir()
    (tmp_path / "page_files" / "old.png").write_text("old")
    (tmp_path / "page.py").write_text(SOURCE)
    return tmp_path / "page.py"


def is_untouched(source):
    return source.with_suffix(".md").read_text() == "old" and (source.parent / "page_files" / "old.png").exists()


def test_a_full_run_replaces_the_page_and_its_figures(source):
    render.publish(source, quick=False)
    assert source.with_suffix(".md").read_text().split("\n\n")[1:] == [
        '```python\nn = 12\nprint("printed")\nn + 1\n```',
        "```text\nprinted\n13\n```",
        "![A line](page_files/figure-1.png)",
        "# Title",
        "A third is 4.0, and {braces} stay.\n",
    ]
    assert [path.name for path in (source.parent / "page_files").iterdir()] == ["figure-1.png"]


def test_a_quick_run_is_smaller_and_leaves_the_page(source):
    source.write_text(SOURCE + "# %%\nassert n == 3\n")
    assert render.publish(source, quick=True) == "ran"
    assert is_untouched(source)


def test_a_skipped_vignette_says_why_and_keeps_its_page(source):
    source.write_text(SOURCE + "# %%\nraise SystemExit('No data.')\n")
    assert render.publish(source, quick=False) == "skipped. No data."
    assert is_untouched(source)


@pytest.mark.parametrize(
    ("cell", "error"),
    [
        ("# %%\n1 / 0\n", ZeroDivisionError),
        ("# %% [markdown]\n# {{ misspelt }}\n", NameError),
        ("# %%\nraise SystemExit(0)\n", RuntimeError),
    ],
)
def test_an_error_is_raised_and_keeps_the_page(source, cell, error):
    source.write_text(SOURCE + cell)
    with pytest.raises(error):
        render.publish(source, quick=False)
    assert is_untouched(source)


def test_a_warning_is_shown_without_its_path():
    blocks = render.run_cell("import warnings\nwarnings.warn('Careful.')", "/some/where.py", {})
    assert blocks == ["```text\nUserWarning: Careful.\n```"]


def test_a_table_shows_a_named_index_and_keeps_text_as_text():
    frame = pd.DataFrame({"value": [0.12345, None]}, index=pd.Index(["a|b", "c"], name="name"))
    assert render.as_table(frame) == "| name | value |\n| --- | --: |\n| a\\|b | 0.123 |\n| c |  |"


def test_a_list_in_a_table_reads_as_names():
    frame = pd.DataFrame({"adjusted_for": [["age", "sex"], []]})
    assert render.as_table(frame).splitlines()[2:] == ["| age, sex |", "| (empty) |"]


def test_every_vignette_is_rendered_and_listed():
    assert [name for name in render.NAMES if not (render.HERE / f"{name}.md").exists()] == []
    contents = (render.HERE / "README.md").read_text(encoding="utf-8")
    assert [name for name in render.NAMES if f"({name}.md)" not in contents] == []
