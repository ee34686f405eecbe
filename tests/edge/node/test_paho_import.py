"""In a fresh process each, since pytest has long imported what paho is spared."""

import os
import subprocess
import sys

import pytest

START = "import sys, wayside_edge.node.mqtt, paho.mqtt.client as paho\n"


def check(program, **environment):
    subprocess.run([sys.executable, "-c", START + program], check=True, env=os.environ | environment)


def test_paho_gets_each_module_when_it_needs_it():
    check("""
assert not {"ssl", "hashlib", "urllib.request", "uuid", "socks"} & sys.modules.keys()
paho.Client(paho.CallbackAPIVersion.VERSION2).tls_set()
import ssl, urllib.request
assert paho.ssl.SSLWantReadError is ssl.SSLWantReadError
assert paho.urllib.request.getproxies is urllib.request.getproxies
assert paho.hashlib.sha1(paho.uuid.uuid4().bytes)
""")


def test_a_proxy_in_the_environment_still_counts():
    pytest.importorskip("socks")
    check("assert paho.socks", mqtt_proxy="socks://127.0.0.1:1")
