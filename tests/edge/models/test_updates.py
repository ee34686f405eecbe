"""Keys, signed bundles, and which of them a node takes."""

import base64
import tracemalloc
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from support.models import speed_rule, speed_rule_bundle
from support.traffic import straight_site
from wayside_edge.cli import main
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import MAX_SIGNED_BYTES, load_bundle, pack_bundle
from wayside_edge.models.return_orders import ReturnOrder
from wayside_edge.models.signing import create_key, sign
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site


class Keys:
    def __init__(self, folder):
        self.path, self.other_path, self.state = folder / "key", folder / "other", folder / "state"
        self.public, self.other = create_key(self.path), create_key(self.other_path)

    def signed(self, version, **changes):
        return sign(pack_bundle(replace(speed_rule(), version=version, **changes)), self.path)

    def node(self, version=5, shipped=False, trusted=None):
        trusted = (self.public,) if trusted is None else trusted
        return ModelUpdates(replace(speed_rule(), version=version), trusted, self.state, shipped, "test")

    def order(self, to, issued_s, site="test", link_method=None):
        return sign(ReturnOrder(to, site, link_method, issued_s).pack(), self.path)


@pytest.fixture
def keys(tmp_path):
    return Keys(tmp_path)


def flipped(data, index):
    return data[:index] + bytes([data[index] ^ 1]) + data[index + 1 :]


def test_keygen_prints_a_site_file_line_and_guards_the_key(tmp_path, capsys):
    path = tmp_path / "key"
    assert main(["keygen", "--out", str(path)]) == 0
    site = parse_site(capsys.readouterr().out + dump_site(straight_site()), "s")
    assert parse_site(dump_site(site), "s") == site
    assert ModelUpdates(speed_rule(), site.trusted_keys, None, False).offer(
        sign(pack_bundle(speed_rule(2)), path)
    )
    assert path.stat().st_mode & 0o777 == 0o600
    key = path.read_bytes()
    assert main(["keygen", "--out", str(path)]) == 2
    assert main(["deploy", str(speed_rule_bundle(tmp_path / "m")), f"--key={path}", f"--out={path}"]) == 2
    assert path.read_bytes() == key


def test_a_private_key_in_the_site_file_is_refused_and_not_shown(keys):
    secret = keys.path.read_text().splitlines()[1]
    with pytest.raises(InputError, match="key 1 is not a public key") as error:
        parse_site(f'name = "car"\ntrusted_keys = ["{secret}"]', "s", roads_required=False)
    assert secret[-20:] not in str(error.value)


def test_the_envelope_is_as_documented(keys):
    signed, key = sign(b"bundle", keys.path), base64.b64decode(keys.public.removeprefix("ed25519:"))
    assert (signed[:41], signed[105:]) == (b"WAYSIGN\n\x01" + key, b"bundle")
    covered = b"Wayside model bundle\0" + signed[:41] + b"bundle"
    Ed25519PublicKey.from_public_bytes(key).verify(signed[41:105], covered)


def test_a_signed_file_loads_as_a_model_and_is_accepted(keys, tmp_path):
    model, out = str(speed_rule_bundle(tmp_path / "m")), tmp_path / "m.signed"
    assert main(["deploy", model, f"--key={keys.path}", f"--out={out}"]) == 0
    assert (load_bundle(out).graph, load_bundle(out).signed) == (speed_rule().graph, out.read_bytes())
    assert keys.node(version=0).offer(out.read_bytes())
    assert main(["deploy", model, f"--key={model}", f"--out={out}"]) == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda keys: pack_bundle(speed_rule(6)), "not a signed bundle"),
        (lambda keys: keys.signed(6)[:50], "not a signed bundle"),
        (lambda keys: sign(pack_bundle(speed_rule(6)), keys.other_path), "not among"),
        (lambda keys: flipped(keys.signed(6), 8), "signature format 0"),
        (lambda keys: flipped(keys.signed(6), 60), "does not match"),
        (lambda keys: flipped(keys.signed(6), 500), "does not match"),
        (lambda keys: keys.signed(6)[:-1], "does not match"),
        (lambda keys: bytes(MAX_SIGNED_BYTES + 1), "larger than 16 MiB"),
        (lambda keys: sign(b"junk", keys.path), "not a model bundle"),
        (lambda keys: keys.signed(6, test_outputs=1 - speed_rule().test_outputs), "self-test"),
        (lambda keys: keys.signed(4), "older than"),
        (lambda keys: keys.signed(5, provenance={"other": 1}), "no newer than"),
    ],
)
def test_a_refusal_is_counted_and_logged_once_and_changes_nothing(keys, caplog, make, cause):
    node, payload = keys.node(), make(keys)
    running = node.bundle
    assert [node.offer(payload), node.offer(payload)] == [False, False]
    health = node.health()
    assert (health["accepted"], health["refused"], health["version"]) == (0, 2, 5)
    assert cause in health["last_refusal"]["cause"]
    assert caplog.text.count("refused the model") == 1
    assert node.bundle is running
    assert (node.signed, keys.state.exists()) == (None, False)


def test_without_trusted_keys_nothing_is_accepted(keys):
    node = keys.node(trusted=())
    assert not node.offer(keys.signed(6))
    assert "no trusted_keys" in node.health()["last_refusal"]["cause"]


def test_the_same_bundle_again_is_no_event(keys):
    node, switches = keys.node(), []
    for version in (5, 5, 6, 6):
        assert node.offer(keys.signed(version), switches.append)
    assert not node.offer(b"")
    assert [bundle.version for bundle in switches] == [6]
    assert (node.health()["accepted"], node.health()["refused"]) == (2, 0)


def test_a_shipped_model_sets_no_floor_and_a_restart_does_not_roll_back(keys):
    assert keys.node(100, shipped=True).offer(keys.signed(7))
    for node in (keys.node(100, shipped=True), keys.node(5)):
        assert (node.bundle.version, node.signed) == (7, keys.signed(7))
        assert not node.offer(keys.signed(6))
    assert keys.node(8).bundle.version == 8


def test_the_stored_bundle_is_verified_again(keys):
    assert keys.node().offer(keys.signed(7))
    revoked = keys.node(trusted=(keys.other,))
    (keys.state / "model.signed").write_bytes(flipped(keys.signed(7), 500))
    for node in (revoked, keys.node()):
        assert (node.bundle.version, node.health()["refused"]) == (5, 1)


def test_a_failed_switch_or_save_keeps_the_model(keys):
    def fail(bundle):
        raise MemoryError

    node = keys.node()
    assert node.offer(keys.signed(6))
    assert not node.offer(keys.signed(7), fail)
    (keys.state / "model.signed.partial").mkdir()
    assert not node.offer(keys.signed(8))
    assert "cannot save" in node.health()["last_refusal"]["cause"]
    assert node.bundle.version == keys.node().bundle.version == 6


@pytest.mark.parametrize(("to", "version"), [("previous", 6), ("built-in", 5)])
def test_an_order_goes_back_for_good_and_lets_no_old_bundle_or_order_in(keys, to, version):
    node, order, switched = keys.node(), keys.order(to, 100.0), []
    assert [node.offer(keys.signed(one)) for one in (6, 8)] == [True, True]
    assert node.offer(order, switched.append)
    assert [bundle.version for bundle in switched] == [version]
    for one in (node, keys.node()):
        assert [one.offer(payload) for payload in (keys.signed(7), keys.signed(8), order)] == [
            False,
            False,
            True,
        ]
        assert (one.bundle.version, one.signed) == (version, order)
    assert node.offer(keys.signed(9))
    for one in (node, keys.node()):
        assert (one.offer(order), one.bundle.version) == (False, 9)
    assert node.offer(keys.order("previous", 101.0))
    assert node.bundle.version == keys.node().bundle.version == version


def test_orders_that_are_refused(keys):
    (node := keys.node()).offer(keys.signed(50))
    for payload, cause in (
        (keys.order("previous", 100.0, site="other"), "another site"),
        (keys.order("previous", 100.0, link_method="auto"), "another of its models"),
        (keys.order("previous", 49.0), "before version 50 was trained"),
        (keys.order("yesterday", 100.0), "cannot read"),
        (sign(ReturnOrder("previous", "test", None, 100.0).pack(), keys.other_path), "not among"),
    ):
        assert not node.offer(payload)
        assert cause in node.health()["last_refusal"]["cause"]
    assert node.bundle.version == keys.node().bundle.version == 50


def test_an_oversized_file_is_refused_by_its_size(keys):
    keys.state.mkdir()
    with (path := keys.state / "model.signed").open("wb") as file:
        file.truncate(MAX_SIGNED_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="at most 16 MiB"):
            load_bundle(path)
        assert "larger than" in keys.node().health()["last_refusal"]["cause"]
        assert tracemalloc.get_traced_memory()[1] < MAX_SIGNED_BYTES / 4
    finally:
        tracemalloc.stop()
