"""What programs and stored fits may rely on. Run this module to add today's to the record.

A surface maps each name to a list of words. For a callable, a command or a kind of plot, these are
its arguments as Python writes them. For a variable, they are its dims. A name that is only there
to be read has None.
"""

import inspect
import json
from pathlib import Path

import typer

import stzoo
from stzoo.cli import app
from stzoo.models.registry import records_of
from tests.forms import FORMS, model_in

RECORD = Path(__file__).parent / "stored" / "surface.json"
_GROUPS = (" posterior ", " constant_data ")


def recorded():
    return json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}


def current():
    surface = {"stzoo.__version__": None} if stzoo.__version__ else {}
    for module in (stzoo, stzoo.datasets, stzoo.samplers):
        for name in module.__all__:
            surface |= of_object(f"{module.__name__}.{name}", getattr(module, name))
    surface |= of_command("$ stzoo", typer.main.get_command(app))
    for form in FORMS:
        surface |= of_model(form, model_in(form))
    return surface


def _is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("stzoo.")


def of_object(name, thing):
    """With a class's members, and those of the class that a function returns."""
    if not _is_ours(thing):
        return {name: None}
    if not inspect.isclass(thing):
        returned = inspect.signature(thing).return_annotation
        is_a_result = inspect.isclass(returned) and _is_ours(returned)
        return {name: arguments(thing)} | (_members(f"{name}()", returned) if is_a_result else {})
    own = arguments(thing.__init__)[1:] if _is_ours(thing.__init__) else None
    builtin_bases = [x.__name__ for x in thing.__mro__[:-1] if x.__module__ == "builtins"]
    return {name: own} | {f"{name} is a {x}": None for x in builtin_bases} | _members(name, thing)


def _members(prefix, cls):
    """Those inherited from another library are that library's to keep."""
    members = {}
    for owner in filter(_is_ours, cls.__mro__):
        for name in [*vars(owner), *inspect.get_annotations(owner)]:
            if not name.startswith("_"):
                member = getattr(cls, name, None)
                words = arguments(member) if inspect.isroutine(member) else None
                members[f"{prefix}.{name}"] = words and [x for x in words if x != "self"]
    return members


def arguments(function):
    signature = inspect.signature(function)
    words = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(x[0] == "*" for x in words):
            words.append("*")
        stars = {parameter.VAR_POSITIONAL: "*args", parameter.VAR_KEYWORD: "**kwargs"}
        bare = parameter.replace(annotation=parameter.empty)
        words.append(stars.get(parameter.kind, str(bare)))
    return words


def of_command(name, command):
    """A flag that takes no value is written with "=off" or "=on"."""
    positional, flags = [], []
    for parameter in command.params:
        default = "" if parameter.required else f"={parameter.default}"
        if parameter.param_type_name == "argument":
            positional.append(parameter.name + "..." * (parameter.nargs == -1) + default)
        else:
            default = f"={'on' if parameter.default else 'off'}" if parameter.is_flag else default
            flags += [flag + default for flag in (*parameter.opts, *parameter.secondary_opts)]
    surface = {name: [*positional, "*", *flags]}
    for word, subcommand in getattr(command, "commands", {}).items():
        surface |= of_command(f"{name} {word}", subcommand)
    return surface


def of_model(form, model):
    surface = of_variables(form, model.build())
    surface[f"{form}: priors"] = ["*", *(f"{name}=" for name in model.priors)]
    display = records_of(model).display
    plots = {**display.plots, **display.further_plots, "priors": model._plot_priors}
    surface[f"{form}: plots {next(iter(plots))} by default"] = None
    for kind, draw in plots.items():
        options = [word for word in arguments(draw)[1:] if word != "*"]
        surface[f"{form}: plot {kind}"] = ["*", *options]
    return surface


def of_variables(form, pm_model):
    """What `pm.sample` stores of this model."""
    groups = zip(_GROUPS, (pm_model.unobserved_RVs, pm_model.data_vars), strict=True)
    return {
        f"{form}:{group}{x.name}": list(pm_model.named_vars_to_dims.get(x.name, ()))
        for group, variables in groups
        for x in variables
    }


def breaks(old, new):
    """A sentence for each way in which a program written against `old` could fail on `new`."""
    found = []
    for name, before in old.items():
        if name not in new:
            found.append(f"{name} is lost")
        elif before is None or new[name] is None or any(group in name for group in _GROUPS):
            if new[name] != before:
                found.append(f"{name} was {before}, and is {new[name]}")
        else:
            found += [f"{name}: {fault}" for fault in _broken_calls(before, new[name])]
    return found


def _parse(words):
    """The positional names in order, and the default of every name: None if it is required."""
    stars = [at for at, word in enumerate(words) if word.startswith("*")]
    parts = [word.partition("=") for word in words]
    defaults = {name: default if equals else None for name, equals, default in parts if name != "*"}
    return [name for name, _, _ in parts[: min(stars, default=len(words))]], defaults


def _broken_calls(before, after):
    (old_order, old_defaults), (new_order, new_defaults) = _parse(before), _parse(after)
    for name, default in old_defaults.items():
        if name not in new_defaults:
            yield f"{name} is lost"
        elif name in old_order and name not in new_order[old_order.index(name) :][:1]:
            yield f"{name} has moved"
        elif default is not None and new_defaults[name] != default:
            yield f"{name} no longer defaults to {default}"
    if "*args" in old_defaults and len(new_order) > len(old_order):
        yield "*args has moved"
    for name, default in new_defaults.items():
        if name not in old_defaults and default is None and not name.startswith("*"):
            yield f"{name} is new, and required"


def add_to_the_record():
    old, new = recorded(), current()
    if broken := breaks(old, new):
        raise SystemExit("\n".join(["The record can only grow, and is left as it was.", *broken]))
    lines = [f"{json.dumps(name)}: {json.dumps(new[name])}" for name in sorted(new)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    changed = sum(name not in old or old[name] != words for name, words in new.items())
    print(f"{RECORD.name} has {len(new)} entries, of which {changed} are new or wider.")


if __name__ == "__main__":
    add_to_the_record()
