"""Nothing that the user has is lost or exposed."""

import os
import stat
import subprocess
import sys

import numpy as np
import pytest

from kcjax.cli.main import main
from kcref.model.files import atomic_write


def test_standard_output_is_appended_to(tmp_path):
    np.save(tmp_path / "x.npy", [0, 1, 2])
    (tmp_path / "log").write_text("earlier\n")
    command = [sys.executable, "-m", "kcjax", "solve", "x.npy", "-k1", "--output", "/dev/stdout"]
    with (tmp_path / "log").open("a") as log:
        subprocess.run(command, stdout=log, cwd=tmp_path, check=True)
    first, second, *rest = (tmp_path / "log").read_text().splitlines()
    assert (first, second[:17], rest[-1][:14]) == ("earlier", '{"format_version"', "Proven optimal")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_never_overwritten_through_a_link(link, tmp_path, capsys):
    np.save(real := tmp_path / "real.npy", [0, 1, 2])
    (tmp_path / "shards").mkdir()
    link(real, tmp_path / "shards" / "part.npy")
    assert main(["solve", str(tmp_path / "shards"), "-k1", "--output", str(real)]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert np.load(real).tolist() == [0, 1, 2]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_draft_is_never_more_open_than_its_file(mode, tmp_path):
    (path := tmp_path / "out").write_text("old")
    path.chmod(mode)
    if os.getuid() == 0:
        os.chown(path, 1234, 5678)
    before = path.stat()
    with atomic_write(path) as file:
        assert not stat.S_IMODE(os.fstat(file.fileno()).st_mode) & 0o077
        file.write(b"new")
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )
    assert path.read_text() == "new"


def test_the_answer_is_printed_when_its_file_cannot_be_written(tmp_path, capsys):
    np.save(tmp_path / "x.npy", [0, 1, 2])
    assert main(["solve", str(tmp_path / "x.npy"), "-k1", "--output", "/dev/full"]) == 2
    output = capsys.readouterr()
    assert ("Proven optimal" in output.out, "No space" in output.err) == (True, True)
