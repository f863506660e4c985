"""Parsing XML safely."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from xml.parsers import expat

from gpuedge._errors import InputError
from gpuedge._read.source import Source


def has_root(source: Source, name: str) -> bool:
    """Tell whether this is XML with the given outermost element, or claims to be."""
    return source.head.lstrip().startswith("<") and bool(
        re.search(rf"<(\w+:|!DOCTYPE\s+)?{name}[\s>]", source.head)
    )


def _refuse(*_: object) -> None:
    raise InputError("the XML declares entities, which gpuedge does not expand")


def refuse_entities(data: bytes) -> None:
    """Entities can expand without bound or read other files, and no graph needs them."""

    def started(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = _refuse
    parser.StartElementHandler = started
    with suppress(StopIteration, expat.ExpatError, LookupError):
        parser.Parse(data, True)


def parse(
    source: Source,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None],
    on_text: Callable[[str], None],
) -> None:
    """Call the three for each opening tag, closing tag and run of text. Tags keep any prefix."""
    stated = re.match(rb"""\s*<\?xml[^>]{0,99}?encoding=["']([\w-]+)""", source.data)
    if stated and not stated[1].lower().startswith(b"utf"):
        source.encoding = source.encoding or stated[1].decode()
    text = source.text
    declaration = re.match(rb"\s*(<\?xml[^>]*>)?", text)
    parser = expat.ParserCreate(intern=None)  # names are not kept, so sharing them only costs time
    parser.buffer_text = True
    parser.specified_attributes = True  # a DTD's defaults could multiply without bound
    parser.EntityDeclHandler = _refuse
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = on_text
    try:
        parser.Parse(memoryview(text)[declaration.end() if declaration else 0 :], True)
    except expat.ExpatError as error:
        raise InputError(f"the XML is truncated or malformed ({error})") from None


def local(tag: str) -> str:
    """Return a tag without its prefix."""
    return tag.rpartition(":")[2]
