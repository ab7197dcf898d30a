"""A real mosquitto on a free loopback port."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
import trustme

from streamvol_connectors.mqtt import Broker
from tests.support.cli import free_port

PROGRAM = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")

# What config/mosquitto.conf does for delivery: no limit that a test could reach, and no Nagle delay.
ROOMY = ("max_queued_messages 1000000", "max_inflight_messages 1000", "set_tcp_nodelay true")


def write_certificates(directory, client_name="client"):
    """Write ca.pem, server.pem and .key, and client.pem and .key. Returns mosquitto's lines for TLS."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(directory / "ca.pem")
    for file, name in (("server", "127.0.0.1"), ("client", client_name)):
        issued = authority.issue_cert(name, common_name=name)
        issued.cert_chain_pems[0].write_to_path(directory / f"{file}.pem")
        issued.private_key_pem.write_to_path(directory / f"{file}.key")
    return f"cafile {directory}/ca.pem", f"certfile {directory}/server.pem", f"keyfile {directory}/server.key"


class Mosquitto:
    """`with Mosquitto(tmp_path, *lines) as mosquitto:`, where `lines` are added to its default settings.

    `users` maps names to passwords, and shuts out anonymous clients. With `persistence`, sessions and
    retained messages survive `stop` and `restart`; after `kill` it has only what it last saved.
    """

    def __init__(self, directory, *lines, users=None, persistence=False):
        if not (PROGRAM and shutil.which("mosquitto_sub")):
            pytest.skip("install mosquitto and its clients to test against a real broker")
        self.port = free_port()
        self.directory = Path(directory) / f"mosquitto-{self.port}"
        self.directory.mkdir(parents=True)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.broker = Broker("127.0.0.1", self.port)
        self.config = self.directory / "mosquitto.conf"
        self._process = None
        # Started by root, mosquitto would become a user who cannot read the test's files.
        settings = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        settings.append(f"password_file {self.write_passwords(users)}" if users else "allow_anonymous true")
        if persistence:
            settings += ["persistence true", f"persistence_location {self.directory}/"]
        self.config.write_text("\n".join([*settings, *lines, ""]))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.kill()

    @property
    def log(self):
        return (self.directory / "log").read_text()

    def write_passwords(self, users):
        path = self.directory / "passwords"
        path.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
        path.chmod(0o600)
        subprocess.run(["mosquitto_passwd", "-U", path], check=True)
        return path

    def start(self):
        with (self.directory / "log").open("a") as log:
            self._process = subprocess.Popen([PROGRAM, "-c", self.config], stdout=log, stderr=log)
        deadline = time.monotonic() + 60
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"mosquitto did not start:\n{self.log}")

    def stop(self):
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        """Keep every connection open, but answer nothing until `thaw`."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _end(self, how):
        if self._process:
            self._process.send_signal(how)
            self.thaw()
            self._process.wait(60)
            self._process = None
