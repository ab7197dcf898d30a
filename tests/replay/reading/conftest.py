import pytest

from tests.support.tick_files import Files


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a few hundred rows cross many boundaries, as a large file's do."""
    monkeypatch.setattr("streamvol_replay.formats.archives.BLOCK_BYTES", 1501)
    monkeypatch.setattr("streamvol_replay.formats.columnar.BATCH_ROWS", 70)
    monkeypatch.setattr("streamvol_replay.ordering.CHUNK_TICKS", 40)
