"""The messages in a file that may be a recording or a capture."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias

from wayside_edge.site.text_encoding import open_bytes
from wayside_tools.files.recordings import captures, wayrec
from wayside_tools.files.recordings.source import Damaged, Message, Source

_Reader: TypeAlias = Callable[[Source], Iterator[Message]]

_READERS: dict[bytes, _Reader] = {
    wayrec.MAGIC: wayrec.read,
    captures.PCAPNG_MAGIC: captures.read_pcapng,
    **dict.fromkeys(captures.PCAP_MAGICS, captures.read_pcap),
}
MAGICS = tuple(_READERS)


class MessageFile:
    """Damage ends its messages, and is no error: what came before stands."""

    def __init__(self, path: Path, reader: _Reader) -> None:
        self.path, self._reader = path, reader
        # What was wrong with the file, as far as it has been read.
        self.damage: str | None = None
        self.unread_links: set[int] = set()

    def __iter__(self) -> Iterator[Message]:
        with open_bytes(self.path) as stream:
            source = Source(stream, self.path)
            self.unread_links = source.unread_links
            try:
                yield from self._reader(source)
            except Damaged as damage:
                self.damage = f"is {damage} from byte {source.record_start} on"

    def faults(self) -> list[str]:
        """Once it has been read."""
        faults = [] if self.damage is None else [self.damage]
        if self.unread_links:
            faults.append(
                f"has frames of link type {min(self.unread_links)}, not Ethernet, 802.11, radiotap or IP"
            )
        return faults


def recognise_messages(path: Path) -> MessageFile | None:
    """None if the file is neither a recording nor a capture."""
    # Looking into a pipe would take its first bytes from the table reader.
    if not path.is_file():
        return None
    with open_bytes(path) as stream:
        start = stream.read(len(wayrec.MAGIC))
    return next(
        (MessageFile(path, read) for magic, read in _READERS.items() if start.startswith(magic)), None
    )
