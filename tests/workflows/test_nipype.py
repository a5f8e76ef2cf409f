"""What the plugins use of nipype beyond its public interface. Run this before raising its bound."""

import inspect

import pytest
from nipype.pipeline import plugins

from bids_bayes.workflows.cluster.untested import COMMANDS
from bids_bayes.workflows.local import LocalPlugin

OVERRIDDEN = [
    name for name in vars(LocalPlugin) if name[0] == "_" != name[1] and name != "_end_workers"
]


def parameters(function):
    return list(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", OVERRIDDEN)
def test_an_overridden_method_is_still_called_in_the_same_way(name):
    assert parameters(getattr(plugins.MultiProcPlugin, name)) == parameters(vars(LocalPlugin)[name])
    assert any(f"self.{name}" in inspect.getsource(k) for k in plugins.MultiProcPlugin.__mro__[:2])


@pytest.mark.parametrize("name", COMMANDS)
def test_the_borrowed_schedulers_have_the_methods_that_are_called(name):
    plugin = getattr(plugins, f"{name}Plugin")(plugin_args={})
    assert parameters(plugin._submit_batchtask) == ["scriptfile", "node"]
    assert parameters(plugin._is_pending) == ["taskid"]
    assert isinstance(plugin._template, str)
