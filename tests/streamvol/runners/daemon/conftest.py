import pytest

from tests.support.daemon import Client
from tests.support.mosquitto import ROOMY, Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path, *ROOMY, persistence=True) as broker:
        yield broker


@pytest.fixture
def client(mosquitto):
    with Client(mosquitto.port) as connected:
        yield connected
