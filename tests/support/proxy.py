"""A bad link: a TCP proxy on loopback between one node and its broker."""

import select
import socket
import threading
from contextlib import suppress

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_sim.harness.broker import LOOPBACK

# The upper four bits of a packet's first byte, by section 2.2.1 of MQTT 3.1.1.
CONNECT, PUBLISH, PUBACK, SUBSCRIBE, SUBACK = 1, 3, 4, 8, 9


def take_packets(stream):
    """Removes the whole packets from a bytearray, and gives each as (type, body, all its bytes)."""
    while True:
        length, body = 0, None
        for place, byte in enumerate(stream[1:5]):
            length |= (byte & 127) << 7 * place
            if byte < 128:
                body = place + 2
                break
        if body is None or len(stream) < body + length:
            return
        packet = bytes(stream[: body + length])
        del stream[: body + length]
        yield packet[0] >> 4, packet[body:], packet


class Proxy:
    def __init__(self, broker):
        # Each may be set at any time. While `swallowing`, what the node sends goes into `swallowed`.
        self.swallowing, self.swallowed = False, b""
        # Pairs of (text, whether the broker gets all of it). The link is cut as the node sends each in turn.
        self.cuts = []
        # Each is given a packet's type and body: one from the broker, and one from the node.
        self.drops = self.hangs_up = lambda kind, body: False
        self.connections = 0
        self._broker = broker
        self._server = socket.create_server((LOOPBACK, 0))
        self.address = BrokerAddress(LOOPBACK, self._server.getsockname()[1])
        self._closed, self._round = False, 0
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()
        self._server.close()

    def admit_anew(self):
        """End the present connection, whose stream may have a hole in it, and let the next one through."""
        self._round += 1
        self.swallowing = False

    def _serve(self):
        while not self._closed:
            if select.select([self._server], [], [], 0.1)[0]:
                with suppress(OSError), self._server.accept()[0] as node, socket.socket() as broker:
                    broker.connect((self._broker.host, self._broker.port))
                    for end in (node, broker):
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._relay(node, broker)

    def _relay(self, node, broker):
        this_round, down, up = self._round, bytearray(), bytearray()
        self.connections += 1
        while not self._closed and self._round == this_round:
            for source in select.select([node, broker], [], [], 0.1)[0]:
                if not (data := source.recv(65536)) or self._round != this_round:
                    return
                if source is broker:
                    down += data
                    kept = [packet for kind, body, packet in take_packets(down) if not self.drops(kind, body)]
                    node.sendall(b"".join(kept))
                elif self.swallowing:
                    self.swallowed += data
                elif self.cuts and self.cuts[0][0] in data:
                    text, whole = self.cuts.pop(0)
                    broker.sendall(up + (data if whole else data[: data.index(text)]))
                    # Reading to the end lets the broker take what it was sent. Its answers go nowhere.
                    broker.shutdown(socket.SHUT_WR)
                    while broker.recv(65536):
                        pass
                    return
                else:
                    up += data
                    for kind, body, packet in take_packets(up):
                        if self.hangs_up(kind, body):
                            return
                        broker.sendall(packet)
