"""XML as the objects, lists and strings that JSON would give, so that one reader serves XER and JER."""

from typing import Any, NoReturn
from xml.parsers import expat

from wayside_edge.ingest.formats.json_fields import Document
from wayside_edge.ingest.formats.refusals import Malformed

# Twice as deep as any V2X message in an envelope.
_MAX_DEPTH = 40


def parse_xml(content: str) -> Document:
    """Attributes and prefixes are dropped. A repeated element gives a list, and an empty one an object."""
    # The children and the text of each element that is open.
    opened: list[tuple[Document, list[str]]] = [({}, [])]

    def start(tag: str, attributes: object) -> None:
        if len(opened) > _MAX_DEPTH:
            raise Malformed("XML nested too deeply")
        opened.append(({}, []))

    def end(tag: str) -> None:
        children, texts = opened.pop()
        value: Any = children or "".join(texts).strip() or children
        siblings, name = opened[-1][0], tag.rpartition(":")[2]
        if name not in siblings:
            siblings[name] = value
        elif type(siblings[name]) is list:
            siblings[name].append(value)
        else:
            siblings[name] = [siblings[name], value]

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: opened[-1][1].append(text)
    parser.StartDoctypeDeclHandler = _refuse_doctype
    try:
        parser.Parse(content.rstrip("\0"), True)
    except expat.ExpatError:
        raise Malformed("truncated or invalid XML") from None
    return opened[0][0]


def _refuse_doctype(*_: object) -> NoReturn:
    """Its entities could expand without bound."""
    raise Malformed("XML with a DOCTYPE")
