"""Put the library's messages into the words of R, so that their advice can be typed as it stands."""

from __future__ import annotations

import json
import re
from typing import Any

from podag_stats._base.advice import BRACKETED, OPTION, QUOTED, USERS_TEXT, literal, reworded
from podag_stats._independence.registry import TESTS
from podag_stats._read.frames import TRANSPOSE
from podag_stats._screen.registry import SCREENS

_CONSTANTS = {
    "True": "TRUE",
    "False": "FALSE",
    "None": "NULL",
    "NoneType": "NULL",
    "NaN": "NA",
    "inf": "Inf",
    "Ellipsis": "...",
}
_FUNCTIONS = {
    **{make.__name__: f"screen_{name}" for name, make in SCREENS.items()},
    **{make.__name__: f"test_{name}" for name, make in TESTS.items()},
    "Oracle": "test_oracle",
    "Nearby": "nearby",
}
_METHODS = {"check": "check_fit", "explain": "explain_edge"}
_ON_A_FIT = (
    "check|refine|explain|effects|stability|plot|plot_effects|plot_overlap|adjustment_set|total_effect|mediation"
    "|sensitivity|report"
)

# Advice that has no word-for-word counterpart in R.
_PHRASES = {
    re.escape(TRANSPOSE): "If the variables are in rows, pass t(data).",
    r"make them missing, or read the file with na_values=.*": "replace them with NA.",
    r"give na_values=.*": "replace them with NA. If the column is a factor, convert it with haven::as_factor().",
    r"Make the sample names the index of each": "Make the sample names the row names of each",
    r"This result holds no rows, as a saved fit never does": "This fit holds no rows, as fit$data was removed",
    r"which a saved file cannot hold": "which does not outlive an R session",
    r"give a dict such as \{1: 'Baseline'\}": 'name them by number, as in c("1" = "Baseline")',
    r"as in \[\('x', 'y'\)\]": 'as in list(c("x", "y"))',
    r"a DataFrame, a 2-D array, the path of a file or a list of tables": "a data frame, a matrix or a list of them",
    r"a dict or Series from name to layer number": "a named vector of layer numbers",
    r"a list of lists(?: of names)?": "a list of vectors of names",
    r"networkx\.DiGraph": "directed igraph graph",
    r"a DataFrame that is indexed by variable and has": "a data frame that has",
    r"Index the positions by the names of": "Name the rows of the positions after",
    r"a list of layer numbers": "a vector of layer numbers",
    r"pip install bed-reader": 'run reticulate::py_install("bed-reader"), and restart R',
    r"as a DataFrame": "with dimnames()",
    r"unless it is 'auto' or None": 'unless it is "auto" or Inf',
    r"max_depth=None": "max_depth = Inf",
    r", or an object with a \w+\(data\) method": "",
    r"\bpodag or pc\b": "podag() or podag_pc()",
    r"^pc\b": "podag_pc()",
    r"^naive\b": "podag_naive()",
    r"^explain\b": "explain_edge()",
    r"^cdcov\b": "podag_cdcov()",
    r"\bFisherZ\(\)": '"fisher_z"',
    r"\bFTest\(\)": '"f"',
}
_PIECE = re.compile(
    rf"(?:(?<=as in )|(?<=such as )|(?<=podag\())(?P<formula>'[^'\n]* ~ [^'\n]*')|{USERS_TEXT}"
    rf"|(?P<phrase>{'|'.join(_PHRASES)})"
    rf"|(?P<of_fit>\bfit\.|(?<=Pass them: ))(?P<method>{_ON_A_FIT})\((?P<closed>\))?"
    r"|\bfit\.(?P<part>edges|columns|hidden|settings|layers|cautions|copies|steps)\b"
    rf"|\b(?:ps\.)?(?P<function>{'|'.join(_FUNCTIONS)})(?=\(|'s | one of)"
    rf"|(?<=got )(?P<got>{BRACKETED}|-?\d+\.0(?![\de]))|{OPTION}"
    r"|\b(?P<constant>True|False|None(?:Type)?|NaN|(?<==)inf)\b(?! of )"
)


def for_r(message: str) -> str:
    """Rewrite the options, values and calls in a message."""
    return reworded(message, _PIECE, _in_r)


def _r_value(value: Any) -> str:
    """Write a value as R code."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        return f"c({', '.join(f'{_r_value(str(name))} = {_r_value(each)}' for name, each in value.items())})"
    if isinstance(value, list | tuple):
        nested = any(isinstance(each, list | tuple) for each in value)
        parts = ", ".join(map(_r_value, value))
        return f"list({parts})" if nested else parts if len(value) == 1 and parts != "..." else f"c({parts})"
    return _CONSTANTS.get(repr(value), repr(value).removesuffix(".0"))


def _in_r(piece: re.Match[str]) -> str:
    if piece["formula"]:
        return piece[0][1:-1]
    if piece["phrase"]:
        return next(text for pattern, text in _PHRASES.items() if re.fullmatch(pattern, piece[0]))
    if piece["method"]:
        return f"{_METHODS.get(piece['method'], piece['method'])}(fit{piece['closed'] or ', '}"
    if piece["part"]:
        return f"fit${piece['part']}"
    if piece["function"]:
        return _FUNCTIONS[piece["function"]]
    if piece["got"]:
        return _rewritten(piece[0])
    if piece["keyword"]:
        others = re.sub(QUOTED, lambda quoted: _rewritten(quoted[0]), piece["others"])
        if piece["value"] is None:
            follows = re.match(r"\w|\.\.\.", piece.string[piece.end() :])  # a placeholder, as in data=...
            return (f"{piece['keyword']} = " if follows else f"`{piece['keyword']}`") + others
        return f"{piece['keyword']} = {_rewritten(piece['value'])}{others}"
    return _CONSTANTS[piece[0]] if piece["constant"] else piece[0]


def _rewritten(python: str) -> str:
    value = literal(python)
    return python if value is ... else _r_value(value)
