"""Options from SEQFOREST_* environment variables. The command line overrides them."""

from __future__ import annotations

import os
from argparse import Action, ArgumentTypeError
from collections.abc import Sequence

_SWITCHES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def name_of(action: Action) -> str:
    option = action.option_strings[-1].lstrip("-") if action.option_strings else action.dest
    return f"SEQFOREST_{option.replace('-', '_').upper()}"


def _value(action: Action, text: str) -> object:
    value = action.type(text) if callable(action.type) else text
    if action.choices is not None and value not in action.choices:
        raise ArgumentTypeError(f"{text!r} is not one of {', '.join(map(str, action.choices))}")
    return value


def apply(action: Action, options: Sequence[str]) -> None:
    """Make the action's variable its default, unless it is empty or the option is given."""
    text = os.environ.get(name_of(action), "").strip()
    if not text or any(word.partition("=")[0] in action.option_strings for word in options):
        return
    if action.nargs == 0:
        if text.lower() not in _SWITCHES:
            raise ArgumentTypeError(f"{text!r} is not one of {', '.join(_SWITCHES)}")
        action.default = _SWITCHES[text.lower()]
    elif action.nargs == "+":
        parts = [part.strip() for part in text.split(",") if part.strip()]
        action.default = [_value(action, part) for part in parts or [text]]
    else:
        action.default = _value(action, text)
    action.required = False
    if not action.option_strings:
        action.nargs = "?"
