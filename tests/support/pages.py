"""Reads a report as a browser would."""

from base64 import b64decode
from html.parser import HTMLParser


class ReadPage(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.pictures = set(), [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attrs = dict(attrs)
        assert attrs.get("href", "#").startswith("#")
        if "src" in attrs:
            kind, data = attrs["src"].split(",")
            assert kind == "data:image/png;base64"
            self.pictures[attrs["alt"]] = b64decode(data)
            assert self.pictures[attrs["alt"]].startswith(b"\x89PNG")

    def handle_data(self, data):
        self.texts.append(data)
