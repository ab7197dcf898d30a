"""Why there is no connection, in one line with the remedy."""

import ssl

from paho.mqtt.reasoncodes import ReasonCode

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker


class ConnectionLostError(StreamvolError):
    """A connection ended or could not be made."""


class LoginRefusedError(ConnectionLostError):
    """The broker refuses our login, or we its certificate, which trying again will not mend."""


class VersionRefusedError(ConnectionLostError):
    """The broker answered as one does that does not speak our version of MQTT."""


def refused(broker: Broker, reason: ReasonCode) -> ConnectionLostError:
    if str(reason) == "Unsupported protocol version":
        return VersionRefusedError(f"the broker at {broker} speaks neither MQTT 5 nor 3.1.1")
    if str(reason) not in ("Not authorized", "Bad user name or password"):
        return ConnectionLostError(f"the broker at {broker} refused the connection: {reason}")
    who = "our login: check" if broker.username else "an anonymous login: set"
    return LoginRefusedError(
        f"the broker at {broker} refused {who} STREAMVOL_BROKER_USERNAME and STREAMVOL_BROKER_PASSWORD"
    )


def not_subscribed(broker: Broker, topic: str, reason: ReasonCode) -> ConnectionLostError:
    is_full = str(reason) == "Quota exceeded"
    remedy = "list fewer symbols, or raise its limit on subscriptions" if is_full else "let this user read it"
    return ConnectionLostError(f"the broker at {broker} refused a subscription to {topic}: {remedy}")


def hung_up(broker: Broker) -> ConnectionLostError:
    remedy = (
        "check that it accepts our client certificate (STREAMVOL_BROKER_CERT_FILE)"
        if broker.tls
        else "check that this port is MQTT's, and use mqtts:// if it needs TLS"
    )
    return VersionRefusedError(f"the broker at {broker} hung up before the login: {remedy}")


def unreachable(broker: Broker, error: OSError) -> ConnectionLostError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return LoginRefusedError(
            f"cannot trust the certificate of the broker at {broker} ({error.verify_message.rstrip('.')}): "
            "check the host name, and set STREAMVOL_BROKER_CA_FILE to the certificate's authority"
        )
    if broker.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        why = getattr(error, "reason", None) or "it hung up"
        return ConnectionLostError(
            f"no TLS handshake with the broker at {broker} ({why}): "
            "check that this port speaks TLS, and whether it needs a client certificate"
        )
    why = error.strerror or "no answer"
    return ConnectionLostError(f"cannot reach the broker at {broker} ({why}): start it, or check the address")
