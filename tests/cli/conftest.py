import sys
import warnings

import pytest

from lcgpc.cli import main


@pytest.fixture
def command_line(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, and gives what it printed on each stream."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def runner(line, status=0):
        monkeypatch.setattr(sys, "argv", ["lcgpc", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return runner
