import pytest

from tests.support.bar_files import BarFiles


@pytest.fixture
def files(tmp_path):
    return BarFiles(tmp_path)


@pytest.fixture(params=["whole", "in small blocks"])
def any_blocks(request, monkeypatch):
    """Small blocks make a few hundred rows cross many boundaries, as a large file's do."""
    if request.param != "whole":
        monkeypatch.setattr("streamvol_replay.formats.archives.BLOCK_BYTES", 1501)
        monkeypatch.setattr("streamvol_replay.ordering.CHUNK_TICKS", 17)
