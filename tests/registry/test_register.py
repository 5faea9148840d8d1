"""Plugins registered in code."""

import functools
import pickle
import sys
from types import ModuleType, SimpleNamespace

import pytest

import optframe as of
from optframe._cli import main
from optframe._registry.hookspecs import HOOKS
from optframe._registry.registry import create, shortest_name
from optframe_plugins import DFP, Steepest, Wolfe


class Offers:
    def __init__(self, **factories):
        self.factories = factories

    @of.hookimpl
    def optframe_directions(self):
        return self.factories


@pytest.fixture(autouse=True)
def clean_registry():
    before = listed()
    yield
    for name in listed() - before:
        of.unregister(name)


def listed():
    return {plugin.name for plugin in of.installed_plugins()}


def test_a_name_lasts_until_unregistered_and_its_solver_for_longer():
    name = of.register(Offers(mine=Steepest))
    (info,) = (plugin for plugin in of.installed_plugins() if plugin.name == name)
    assert (info.name, info.provides, info.error) == ("Offers", {"direction": ("mine",)}, None)
    solver = of.Solver("mine", "wolfe")
    of.unregister(name)
    with pytest.raises(ValueError, match="Unknown direction 'mine'"):
        of.Solver("mine", "wolfe")
    assert of.minimize(lambda x: x @ x, [1.0], method=pickle.loads(pickle.dumps(solver))).success


def test_a_registered_plugin_does_not_override_an_installed_one():
    of.register(Offers(bfgs=DFP), "local")
    with pytest.raises(ValueError, match="'local:bfgs' or 'polak-optframe:bfgs'"):
        of.Solver("bfgs", "wolfe")
    assert of.Solver("local:bfgs", "wolfe").direction == DFP()


def test_a_faulty_plugin_raises_and_leaves_nothing():
    with pytest.raises(of.PluginError, match=r"'faulty' cannot be registered.*not to a factory"):
        of.register(Offers(good=Steepest, bad=3), "faulty")
    assert "faulty" not in listed()


def test_a_class_in_place_of_an_instance_is_explained():
    with pytest.raises(of.PluginError, match="give an instance"):
        of.register(Offers)


@pytest.mark.parametrize(
    ("name", "words"),
    [("taken", "registered already"), ("polak-optframe", "installed already"), ("a:b", "without")],
)
def test_a_plugins_name_must_be_its_own(name, words):
    of.register(Offers(), "taken")
    with pytest.raises(ValueError, match=words):
        of.register(Offers(), name)


def test_only_a_registered_plugin_can_be_unregistered():
    with pytest.raises(ValueError, match="Unknown registered plugin"):
        of.unregister("polak-optframe")


def test_a_factory_that_raises_names_its_plugin_and_spares_its_neighbours():
    of.register(Offers(bad=lambda: 1 / 0, good=Steepest), "local")
    with pytest.raises(
        of.PluginError, match="'bad' of plugin 'local' could not be built"
    ) as caught:
        of.Solver("bad", "wolfe")
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert of.Solver("good", "wolfe").direction == Steepest()


def test_a_direction_asked_for_as_a_method_shows_the_pair():
    of.register(Offers(mine=Steepest), "local")
    with pytest.raises(ValueError, match="'local:mine/wolfe'"):
        of.get_method("local:mine")


class Claims(Offers):
    def __init__(self, claims, **factories):
        super().__init__(**factories)
        self.claims = claims

    @of.hookimpl
    def optframe_claimed_names(self):
        return self.claims


def test_a_name_that_is_not_claimed_gives_way(capsys):
    of.register(Claims({"direction": ["old"]}, old=Steepest, new=Steepest), "grown")
    assert of.Solver("new", "wolfe").direction == Steepest()
    of.register(Offers(old=DFP, new=DFP), "other")
    assert of.Solver("new", "wolfe").direction == DFP()
    assert of.Solver("grown:new", "wolfe").direction == Steepest()
    with pytest.raises(ValueError, match="'grown:old' or 'other:old'"):
        of.Solver("old", "wolfe")
    main(["plugins"])
    listing = capsys.readouterr().out
    assert "grown:new, grown:old" in listing and " new, other:old" in listing


def test_a_name_that_nobody_claims_is_still_ambiguous():
    for name in ("one", "two"):
        of.register(Claims({}, new=DFP), name)
    with pytest.raises(ValueError, match="'one:new' or 'two:new'"):
        of.Solver("new", "wolfe")


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        (None, "not a dict from kinds"),
        ({"direction": "mine"}, "not a dict from kinds"),
        ({"directions": ["mine"]}, "Did you mean 'direction'"),
        ({"direction": ["mien"]}, "Did you mean 'mine'"),
    ],
)
def test_faulty_claims_are_explained(claims, words):
    with pytest.raises(of.PluginError, match=words):
        of.register(Claims(claims, mine=DFP))


def test_built_in_names_give_way_unless_the_first_release_had_them():
    (built_in,) = (info for info in of.installed_plugins() if info.name == "polak-optframe")
    rival = SimpleNamespace()
    for kind, names in built_in.provides.items():
        factories = dict.fromkeys(names, lambda: "the rival's")
        setattr(rival, HOOKS[kind], of.hookimpl(lambda factories=factories: factories))
    of.register(rival, "rival")
    claimed = 0
    for kind, names in built_in.provides.items():
        for name in names:
            assert create(kind, f"polak-optframe:{name}", object) != "the rival's"
            claimed += shortest_name("rival", kind, name) != name
    assert claimed == 51  # The names of version 0.1.0.


def test_a_hook_may_be_any_callable_in_every_version_of_pluggy():
    class Decorated:
        @of.hookimpl
        @functools.cache  # noqa: B019
        def optframe_directions(self):
            return {"cached": Steepest}

        @of.hookimpl(specname="optframe_directions")
        @staticmethod
        def under_another_name():
            return {"static": Steepest}

        @of.hookimpl(specname="optframe_directions", wrapper=True)
        def around_the_others(self):
            return [*(yield), {"wrapped": Steepest}]

        @property
        def unrelated(self):
            raise RuntimeError("a property was run")

    module = ModuleType("decorated")
    module.optframe_directions = of.hookimpl(functools.cache(lambda: {"top": Steepest}))
    module.optframe_step_rules = of.hookimpl(functools.partial(dict, part=Wolfe))
    of.register(module)
    of.register(Decorated())
    for name in ("cached", "static", "wrapped", "top"):
        assert of.Solver(name, "part") == of.Solver(Steepest(), Wolfe())


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14")
def test_annotations_may_name_what_only_a_type_checker_imports():
    @of.spellchecked
    def factory(weight: Absent = 1) -> Absent:  # noqa: F821
        return Steepest()

    @of.hookimpl
    def optframe_directions() -> Absent:  # noqa: F821
        return {"annotated": factory}

    of.register(SimpleNamespace(optframe_directions=optframe_directions))
    assert of.Solver("annotated", "wolfe").direction == Steepest()
