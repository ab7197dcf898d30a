import os
import stat
import subprocess
import sys

import pytest

from streamvol.core.drafts import atomic


def replace(path, text="new"):
    with atomic(path) as draft:
        draft.write_text(text)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(TypeError):
        replace(tmp_path / "a.csv", None)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o664, 0o400])
def test_a_replaced_file_keeps_its_mode_and_nobody_else_can_reach_its_draft(tmp_path, wanted):
    path = tmp_path / "a.csv"
    path.write_text("old")
    path.chmod(wanted)
    os.utime(path, (0, 0))
    with atomic(path) as draft:
        assert mode(draft.parent) == 0o700
        draft.write_text("new")
    assert (path.read_text(), mode(path)) == ("new", wanted)
    assert path.stat().st_mtime > 0


def test_a_new_file_gets_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    replace(tmp_path / "new")
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


def test_the_next_write_deletes_the_draft_of_a_killed_process_but_not_of_a_living_one(tmp_path):
    program = (
        "import pathlib, sys; from streamvol.core.drafts import atomic\n"
        "with atomic(pathlib.Path(sys.argv[1])) as draft:\n"
        "    draft.with_name('scratch').touch(); print(flush=True); input()"
    )
    command = [sys.executable, "-c", program, tmp_path / "a.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        replace(tmp_path / "b.csv")
        assert len(list(tmp_path.glob(".*/*"))) == 2
        writer.kill()
    replace(tmp_path / "b.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["b.csv"]
