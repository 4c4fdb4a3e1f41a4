"""Keeping the password in a store's address out of everything that is printed or stored.

A command takes it out of the address as early as it can, and leaves `***`. The whole address waits
in an environment variable, which jobs inherit, until a connection needs it.
"""

import json
import os
import re

_VARIABLE = "GRIDMIMIC_STORE_ADDRESSES"
_HIDDEN = "***"
_IN_QUERY = re.compile(r"((?:[?&;]|%3B)\w*(?:password|passwd|pwd)\\?(?:=|%3D))[^&\s'\"]*", re.I)
# A user's name may hold an @, and a password anything.
_BEFORE_HOST = re.compile(r"(://[^:/\s]*):(\S*)@")
_IN_WHOLE_ADDRESS = re.compile(r"^([\w+]+://[^:/]*):(.*?)@(?=[^@/]*(?:/|$))", re.S)
_IN_WHOLE_QUERY = re.compile(r"([?&]\w*password)=([^&]*)", re.I)


def hide_password(text: str) -> str:
    """For any text, such as an error's message."""
    for hidden, address in _set_aside().items():
        text = text.replace(address, hidden)
    return _BEFORE_HOST.sub(rf"\1:{_HIDDEN}@", _IN_QUERY.sub(rf"\1{_HIDDEN}", text))


def short_reason(error: BaseException) -> str:
    """The first line of a library's message, without any password."""
    return hide_password(str(error)).strip().partition("\n")[0]


def set_password_aside(address: str) -> str:
    """The address as it may be shown. `with_password` undoes this, in child processes too."""
    in_query = _IN_WHOLE_QUERY.sub(rf"\1={_HIDDEN}", address)
    hidden = hide_password(_IN_WHOLE_ADDRESS.sub(rf"\1:{_HIDDEN}@", in_query))
    if hidden != address:
        os.environ[_VARIABLE] = json.dumps(_set_aside() | {hidden: address})
    return hidden


def lacks_password(address: str) -> bool:
    """Whether it was hidden by another command, so that this one does not know it."""
    return _HIDDEN in _set_aside().get(address, address)


def with_password(address: str) -> str:
    """The address to connect to. An unknown password is left out, for the driver to look up."""
    if lacks_password(address):
        address = re.sub(r"(?<=[?&])\w+=\*\*\*&?", "", address).rstrip("?&")
        return address.replace(f":{_HIDDEN}@", "@")
    address = _set_aside().get(address, address)
    # SQLAlchemy would take what follows an @ for the host, and print it when that fails.
    address = _IN_WHOLE_QUERY.sub(lambda part: f"{part[1]}={part[2].replace('@', '%40')}", address)
    return _IN_WHOLE_ADDRESS.sub(lambda part: f"{part[1]}:{part[2].replace('@', '%40')}@", address)


def _set_aside() -> dict[str, str]:
    return json.loads(os.environ.get(_VARIABLE, "{}"))
