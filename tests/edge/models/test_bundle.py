import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from support.models import speed_rule
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import MAX_BUNDLE_BYTES, load_bundle, pack_bundle, parse_bundle


def edited(change):
    with zipfile.ZipFile(io.BytesIO(pack_bundle(speed_rule()))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return packed.getvalue()


def pickled():
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object))
    return buffer.getvalue()


def test_round_trip():
    original = speed_rule(version=7)
    loaded = parse_bundle(pack_bundle(original), "m")
    assert (loaded.version, loaded.features, loaded.decision) == (7, original.features, original.decision)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda manifest, _: manifest.update(format_version=2), "newer Wayside"),
        (lambda manifest, _: manifest.update(method="other"), "newer Wayside"),
        (lambda manifest, _: manifest["decision"].update(other=1), "newer Wayside"),
        (lambda manifest, _: manifest.update(method="paper"), "damaged"),
        (lambda manifest, _: manifest["decision"].update(threshold=float("nan")), "threshold"),
        (lambda manifest, _: manifest["features"].update(sample_s=7), "sample_s"),
        (lambda manifest, _: manifest["features"]["wavelet"].update(name="none"), "damaged"),
        (lambda _, members: members.pop("model.onnx"), "model.onnx"),
        (lambda _, members: members.update({"model.onnx": b"junk"}), "damaged"),
        (lambda _, members: members.update({"inputs.npy": pickled()}), "damaged"),
        (lambda _, members: members.update(padding=bytes(MAX_BUNDLE_BYTES)), "at most"),
    ],
)
def test_a_wrong_bundle_gets_one_line_with_its_name_and_the_cause(change, cause):
    with pytest.raises(InputError, match=rf"^model\.wayside: [^\n]*{cause}[^\n]*$"):
        parse_bundle(edited(change), "model.wayside")


def test_a_graph_that_computes_something_else_fails_the_self_test():
    with pytest.raises(InputError, match="self-test"):
        parse_bundle(pack_bundle(replace(speed_rule(), test_outputs=1 - speed_rule().test_outputs)), "m")


def test_truncations_and_missing_files_are_refused(tmp_path):
    data = pack_bundle(speed_rule())
    for length in range(0, len(data) - 1, 211):
        with pytest.raises(InputError, match="not a model bundle"):
            parse_bundle(data[:length], "m")
    with pytest.raises(InputError, match="No such file"):
        load_bundle(tmp_path / "absent")
