"""Find the Python in a message, so that the command line and R can each put it into their own words."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from typing import Any

QUOTED = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_SCALAR = rf"(?:{QUOTED}|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|(?:True|False|None)\b)"
BRACKETED = rf"""(?:\[(?:{QUOTED}|[^][\n'"])*\]|\{{(?:{QUOTED}|[^}}\n'"])*\}}|\((?:{QUOTED}|[^()\n'"])*\))"""
# A user's name or value. Put it first in a pattern, so that nothing inside it is taken for advice.
USERS_TEXT = rf"(?<!\w){QUOTED}|`[^`\n]*`"
# As in: screen='forward', 'lasso' or 'sis'
OPTION = rf"(?<![\w-])(?P<keyword>\w+)=(?P<value>{_SCALAR}|{BRACKETED})?(?P<others>(?:(?:,? or|,) {QUOTED})*)"


def reworded(message: str, pieces: re.Pattern[str], reword: Callable[[re.Match[str]], str]) -> str:
    """Rewrite some pieces of a message. The lines that show a formula and its caret are indented, and stay."""
    return "\n".join(line if line[:1] == " " else pieces.sub(reword, line) for line in message.split("\n"))


def literal(text: str | None) -> Any:
    """Read a value as a message writes it, and give ``...`` for none or for a placeholder."""
    try:
        return ast.literal_eval(text or "...")
    except (ValueError, SyntaxError):
        return ...
