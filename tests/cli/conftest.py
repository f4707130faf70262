import json
import shlex

import pytest

from kcjax.cli.main import main


@pytest.fixture
def kcenter(tmp_path, monkeypatch, capsys):
    """Runs a command line in a fresh folder. Keywords are files to write first."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        assert main(shlex.split(line)) == code, capsys.readouterr().err
        output = capsys.readouterr()
        return output.err if code else json.loads(output.out) if "--json" in line else output.out

    return run
