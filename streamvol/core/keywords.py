"""Declared keywords, whose misspelling is an `InputError` that names the right ones."""

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from functools import wraps
from typing import ParamSpec, TypeVar

from streamvol_connectors.errors import InputError

P = ParamSpec("P")
Result = TypeVar("Result")


def checks_keywords(function: Callable[P, Result]) -> Callable[P, Result]:
    """Settings often come from a file or a form, where a wrong name is bad input and no bug."""
    parameters = inspect.signature(function).parameters
    settings = [name for name, each in parameters.items() if each.kind == each.KEYWORD_ONLY]

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> Result:
        if unknown := keywords.keys() - parameters.keys():
            alike = get_close_matches(min(unknown), settings, 1)
            remedy = f"did you mean {alike[0]}?" if alike else f"the settings are {', '.join(settings)}"
            raise InputError(f"there is no setting {min(unknown)}; {remedy}")
        return function(*arguments, **keywords)

    return checked
