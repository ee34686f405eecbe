"""A certificate authority for one test, and what it issues."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Authority:
    def __init__(self, folder, name):
        self._folder, self._name = folder, _named(name)
        self._key = ec.generate_private_key(ec.SECP256R1())
        signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        self.path = self._write(name, self._key, [x509.BasicConstraints(True, None), signs_certificates], -1)

    def issue(self, name, host="127.0.0.1", valid_in_days=-1, passphrase=None):
        """The paths of a new certificate and its key."""
        key, key_path = ec.generate_private_key(ec.SECP256R1()), self._folder / f"{name}.key"
        lock = (
            serialization.BestAvailableEncryption(passphrase) if passphrase else serialization.NoEncryption()
        )
        key_path.write_bytes(
            key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
        )
        hosts = x509.SubjectAlternativeName([x509.IPAddress(ip_address(host))])
        return self._write(name, key, [hosts], valid_in_days), key_path

    def _write(self, name, key, extensions, valid_in_days):
        start = datetime.now(UTC) + timedelta(days=valid_in_days)
        builder = x509.CertificateBuilder(
            self._name,
            _named(name),
            key.public_key(),
            x509.random_serial_number(),
            start,
            start + timedelta(3),
        )
        for extension in (
            *extensions,
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ):
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        path = self._folder / f"{name}.crt"
        path.write_bytes(builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
        return path


def _named(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
