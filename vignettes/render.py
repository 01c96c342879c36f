"""Run the vignettes, and write each as a Markdown page with its figures.

::

    python vignettes/render.py                    # rewrite every page; takes about twenty minutes
    python vignettes/render.py getting_started    # or only some
    python vignettes/render.py --quick            # run each at a reduced size, and leave the pages alone

A vignette that lacks what it needs is skipped with a message, and keeps its page. Any error stops the command.

To write one, put its source in this folder and add a row to README.md. The source is plain Python cut into cells:

``# %%``
    The page shows the code, its warnings and output, the value of its last line, and its figures. Text after the
    ``%%`` describes the figure.
``# %% [hidden]``
    The same without the code. Put an ``assert`` here for whatever the prose takes for granted.
``# %% [markdown]``
    Prose. ``{{ value:.2f }}`` is filled in from the run, as in an f-string; never type a result.
``n_graphs = 100  # quick: 4``
    The page shows the first value, and ``--quick`` uses the second.
``raise SystemExit("why")``
    The vignette is skipped.

The page of the R vignette is made from ``r_bridge/podag/vignettes/podag.Rmd``.
"""

import argparse
import ast
import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image
from threadpoolctl import threadpool_limits

HERE = Path(__file__).resolve().parent
R_VIGNETTE = "podag_from_r"
NAMES = (*sorted(path.stem for path in HERE.glob("*.py") if path.stem != "render"), R_VIGNETTE)

CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)
FIELD = re.compile(r"\{\{ (.+?) \}\}")
SIZE = re.compile(r"^(\w+ = )(.+?)  # quick: (.+)$", re.MULTILINE)
R_PROBE = """
needs <- c("reticulate", "qtl", "rmarkdown", "igraph")
lacks <- needs[!nzchar(vapply(needs, function(name) system.file(package = name), ""))]
cat(lacks, if (!"rmarkdown" %in% lacks && !rmarkdown::pandoc_available()) "pandoc")
"""


def render_python(source: Path, folder: Path, quick: bool) -> None:
    """Write the page of one source, and its figures, into `folder`."""
    text = SIZE.sub(r"\1\3" if quick else r"\1\2", source.read_text(encoding="utf-8"))
    figures, namespace = folder / f"{source.stem}_files", {"__name__": "__main__"}
    blocks = [f"<!-- Written by render.py from {source.name}. Edit that file, not this one. -->"]
    marks = list(CELL.finditer(text))
    for mark, end in zip(marks, [*(mark.start() for mark in marks[1:]), None], strict=True):
        header, body = mark[1], text[mark.end() : end]
        if "[markdown]" in header:
            blocks.append(fill_in(body, namespace))
            continue
        if "[hidden]" not in header:
            blocks.append(f"```python\n{body.strip()}\n```")
        padding = "\n" * text.count("\n", 0, mark.end())  # so that a traceback has the source's line numbers
        blocks += run_cell(padding + body, str(source), namespace)
        blocks += save_figures(figures, caption=header.replace("[hidden]", "").strip())
    (folder / f"{source.stem}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def fill_in(comments: str, namespace: dict) -> str:
    """Turn a cell of comments into prose, with each {{ field }} evaluated as in an f-string."""
    prose = re.sub(r"^# ?", "", comments.strip(), flags=re.MULTILINE)
    return FIELD.sub(lambda field: eval('f"""{' + field[1] + '}"""', namespace), prose)


def run_cell(code: str, filename: str, namespace: dict) -> list[str]:
    """Run a cell as a notebook would: show its warnings, what it prints and the value of a final expression."""
    tree, printed = ast.parse(code, filename), io.StringIO()
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        exec(compile(tree, filename, "exec"), namespace)
        value = eval(compile(ast.Expression(last), filename, "eval"), namespace) if last else None
        if not (value is None or isinstance(value, pd.DataFrame) or plt.get_fignums()):
            print(value)
    cautions = dict.fromkeys(f"{warning.category.__name__}: {warning.message}" for warning in caught)
    lines = [textwrap.fill(line, 110, subsequent_indent="  ") for line in [*cautions, *printed.getvalue().splitlines()]]
    blocks = ["\n".join(["```text", *lines, "```"])] if lines else []
    return [*blocks, as_table(value)] if isinstance(value, pd.DataFrame) else blocks


def as_table(frame: pd.DataFrame) -> str:
    """Write a Markdown table. The index is shown if it has a name."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    rule = ["--:" if frame[column].dtype.kind in "iuf" else "---" for column in frame]
    rows = [map(as_cell, frame.columns), rule, *(map(as_cell, row) for row in frame.itertuples(index=False))]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_cell(value: object) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(as_cell, value)) or "(empty)"
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return re.sub(r"([|*<\\])", r"\\\1", str(value))


def save_figures(folder: Path, caption: str) -> list[str]:
    """Save and close the open figures, with a small palette since they live in the repository."""
    links = []
    for number in plt.get_fignums():
        folder.mkdir(exist_ok=True)
        path = folder / f"figure-{len(list(folder.iterdir())) + 1}.png"
        plt.figure(number).savefig(path, dpi=120, bbox_inches="tight")
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)
        links.append(f"![{caption}]({folder.name}/{path.name})")
    plt.close("all")
    return links


def render_r(folder: Path) -> None:
    """Have R write its own package's vignette into `folder`."""
    lacks = subprocess.check_output(["Rscript", "-e", R_PROBE], text=True) if shutil.which("Rscript") else "R"
    if lacks.strip():
        raise SystemExit(f"It needs {', '.join(lacks.split())}.")
    script = HERE.parent / "r_bridge" / "render_vignette.R"
    subprocess.run(["Rscript", script, folder], check=True, env={**os.environ, "RETICULATE_PYTHON": sys.executable})


def publish(source: Path, quick: bool) -> str:
    """Render one vignette in a temporary folder. Only a full run that ends well replaces the page."""
    with tempfile.TemporaryDirectory() as temporary:
        try:
            render_r(Path(temporary)) if source.stem == R_VIGNETTE else render_python(source, Path(temporary), quick)
        except SystemExit as stop:
            if not isinstance(stop.code, str):
                raise RuntimeError(f"{source.name} stopped without giving a reason.") from stop
            return f"skipped. {stop.code}"
        if quick:
            return "ran"
        shutil.rmtree(source.with_name(f"{source.stem}_files"), ignore_errors=True)
        for made in Path(temporary).iterdir():
            shutil.move(made, source.with_name(made.name))
    return "written"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="run at a reduced size, and leave the pages alone")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no vignette is called {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    plt.switch_backend("agg")
    with threadpool_limits(1):  # the matrices are small, and more threads only wait for each other
        for name in options.names or NAMES:
            print(f"{name}: {publish(HERE / f'{name}.py', options.quick)}", flush=True)


if __name__ == "__main__":
    main()
