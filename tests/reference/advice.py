"""Follow the advice in a reader's message to the letter."""

import ast
import re
import warnings

from famlib import InputError, InputNotice

_ARGUMENT = re.compile(r"\b(\w+)=(\[[^\]]*\]|\{[^}]*\}|'[^']*'|True|False)")


def messages(read, path, **options):
    """What a reader returns, or None if it refuses, and everything that it says."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = read(path, **options)
        except InputError as error:
            return None, [str(error)]
    return result, [str(each.message) for each in caught if each.category is InputNotice]


def follow(read, path, *names, **options):
    """Read a file again with the named arguments as they are first advised. It must be quiet."""
    said = " ".join(messages(read, path, **options)[1])
    advised = dict(reversed(_ARGUMENT.findall(said)))
    options |= {name: ast.literal_eval(advised[name]) for name in names}
    result, said = messages(read, path, **options)
    assert said == []
    return result
