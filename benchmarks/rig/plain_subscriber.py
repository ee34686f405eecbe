"""The yardstick: paho as it comes, with a callback that only counts. Arguments: host, port and topic.

It prints a line once it has subscribed, and on SIGTERM its messages and its CPU seconds since then.
"""

import signal
import sys
import time

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion


def main(host: str, port: str, topic: str) -> None:
    messages, start_s = 0, 0.0

    def on_message(client: Client, userdata: None, message: MQTTMessage) -> None:
        nonlocal messages
        messages += 1

    def on_subscribe(*_: object) -> None:
        nonlocal start_s
        print("subscribed", flush=True)
        start_s = time.process_time()

    def report(*_: object) -> None:
        print(messages, time.process_time() - start_s)
        sys.exit()

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_subscribe, client.on_message = on_subscribe, on_message
    signal.signal(signal.SIGTERM, report)
    client.connect(host, int(port))
    client.subscribe(topic)
    client.loop_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
