import pytest

from tests.support.mosquitto import Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    """With mosquitto's own small limits, but sessions that survive a restart."""
    with Mosquitto(tmp_path, persistence=True) as running:
        yield running
