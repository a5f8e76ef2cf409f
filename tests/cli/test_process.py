import io
import sys

from bids_bayes.cli.process import exit_code_of


def test_any_name_can_be_printed_on_an_ascii_terminal(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert exit_code_of(lambda: print("größer")) == 0
    assert terminal.buffer.getvalue() == b"gr\\xf6\\xdfer\n"
