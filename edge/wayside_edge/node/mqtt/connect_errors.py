"""Why a broker did not let a client in, as the words that follow "the broker at ADDRESS"."""

import sys

from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.node.mqtt.address import BrokerAddress

# OpenSSL's X509_V_ERR_CERT_NOT_YET_VALID and X509_V_ERR_CERT_HAS_EXPIRED.
_OUT_OF_DATE = (9, 10)
# The TLS alerts with which a server turns down a client's certificate, or the lack of one.
_CLIENT_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "ACCESS_DENIED")
_CREDENTIAL_REFUSALS = ("Not authorized", "Bad user name or password")


def is_tls_error(error: OSError) -> bool:
    """It does not import ssl, which a node without TLS has no memory to spare for."""
    return isinstance(error, getattr(sys.modules.get("ssl"), "SSLError", ()))


def explain_error(error: OSError) -> str:
    if not is_tls_error(error):
        return f"cannot be reached ({error.strerror or error})"
    import ssl

    if isinstance(error, ssl.SSLCertVerificationError):
        hint = "this machine's clock" if error.verify_code in _OUT_OF_DATE else "--ca-file and the host name"
        return f"has a certificate that fails verification ({error.verify_message.rstrip('.')}): check {hint}"
    reason = getattr(error, "reason", None) or "CONNECTION_CLOSED"
    words = reason.lower().replace("_", " ")
    if any(alert in reason for alert in _CLIENT_CERTIFICATE_ALERTS):
        return f"refused the client certificate ({words}): check --cert-file and --key-file"
    return f"did not complete TLS ({words}): is this its TLS port, and does it want a --cert-file?"


def explain_refusal(code: ReasonCode, address: BrokerAddress) -> str:
    if str(code) == "Client identifier not valid":
        return f"refused the connection ({code}): check --client-id"
    if str(code) not in _CREDENTIAL_REFUSALS:
        return f"refused the connection ({code})"
    hint = "check --username and the password" if address.username else "it may want a --username"
    return f"refused the connection ({code}): {hint}"


def explain_hang_up(address: BrokerAddress) -> str:
    """For a connection that ended before the broker's first word."""
    if address.secure:
        return "closed the connection without answering: it may have refused the client certificate"
    return "closed the connection without answering: it may want mqtts://"
