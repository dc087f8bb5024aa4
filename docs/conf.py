"""Sphinx settings, and the directives that list the public names in the reference."""

import inspect
import pkgutil
import re
import textwrap
from collections.abc import Mapping
from dataclasses import is_dataclass

from sphinx.ext.napoleon import NumpyDocstring
from sphinx.util.docutils import SphinxDirective

import bayes_ss as bs
from bayes_ss import extend
from bayes_ss.storage.files import Saveable

project = "bayes_ss"
release = bs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "text"
smartquotes = False  # it would turn --option into a dash

html_theme = "furo"
html_title = "bayes_ss"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False

add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_use_ivar = True  # autodoc gives each attribute its own entry already
# Types such as "(mean, sd)" are words, which must not become links to members of those names.
napoleon_use_param = False
napoleon_use_rtype = False

# Components by the package that defines them. Any other is under "components".
FAMILIES = {
    "nongaussian": "laws",
    "nonlinear": "nonlinear",
    "regimes": "regimes",
    "score_driven": "score-driven",
}


def section_of(name):
    """The section of ``reference.md`` that shows a name of ``bayes_ss.__all__``."""
    value = getattr(bs, name)
    if inspect.ismodule(value):
        return "modules"
    if not inspect.isclass(value):
        return "functions" if callable(value) else "constants"
    if issubclass(value, Exception):
        return "errors"
    if value is bs.Model:
        return "model"
    if value is bs.Auto:
        return "auto"
    if value is bs.Component:
        return "extend"
    if issubclass(value, bs.Component):
        return FAMILIES.get(value.__module__.split(".")[2], "components")
    is_result = issubclass(value, Saveable) or value is bs.Likelihood
    return "results" if is_result else "arguments"


def members_of(cls):
    """Public members, less those that a base class shows or that come from outside."""
    if cls in extend._MEMBERS:
        return extend._MEMBERS[cls]
    shown = [base for base in cls.__mro__[1:] if getattr(bs, base.__name__, None) is base]
    inherited = {name for base in [*shown, Mapping] for name in dir(base)}
    names = {*dir(cls), *inspect.get_annotations(cls)} - inherited
    return sorted(name for name in names if not name.startswith("_"))


def attributes_of(cls):
    """Public attributes that only ``__init__`` sets, which autodoc cannot see."""
    names = set()
    for base in cls.__mro__:
        init = vars(base).get("__init__")
        if inspect.isfunction(init) and not is_dataclass(base):
            names |= set(re.findall(r"self\.([a-z]\w*)", inspect.getsource(init)))
    return sorted(names - set(dir(cls)))


def entry(module, name, section):
    value, path = getattr(module, name), f"{module.__name__}.{name}"
    if inspect.ismodule(value):
        lines = [f".. automodule:: {path}", "", ".. py:currentmodule:: None", ""]
        return lines + [line for inner in value.__all__ for line in entry(value, inner, section)]
    if inspect.isroutine(value):
        return [f".. autofunction:: {path}", ""]
    if not inspect.isclass(value):
        return [f".. py:data:: {name}", f"   :module: {module.__name__}", ""]
    if section == "errors":
        return [f".. autoexception:: {path}", ""]
    lines = [f".. autoclass:: {path}" + "()" * (section == "results")]
    if section in ("model", "results", "extend") and (members := members_of(value)):
        lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    if value is bs.Nonlinear:
        lines += ["   :members: with_filter"]
    if section == "results":
        lines += [f"\n   .. py:attribute:: {name}" for name in attributes_of(value)]
    return [*lines, ""]


class Reference(SphinxDirective):
    """Document each public name that belongs to one section."""

    required_arguments = 1

    def run(self):
        section = self.arguments[0]
        found = [(bs, name) for name in bs.__all__ if section_of(name) == section]
        found.sort(key=lambda item: item[1].lower())
        if section == "extend":
            found += [(extend, name) for name in extend.__all__ if name not in bs.__all__]
        lines = [line for module, name in found for line in entry(module, name, section)]
        return self.parse_text_to_nodes("\n".join(lines))


class Additions(SphinxDirective):
    """Document what a private class of results adds, under the name of a variable."""

    required_arguments = 2

    def run(self):
        variable, path = self.arguments
        cls, lines = pkgutil.resolve_name(path), [".. py:currentmodule:: None", ""]
        own = {name: value for name, value in vars(cls).items() if not name.startswith("_")}
        for name, value in sorted(own.items()):
            if not value.__doc__:  # an override that changes nothing for the caller
                continue
            if isinstance(value, property):
                lines.append(f".. py:property:: {variable}.{name}")
            else:
                _, *items = inspect.signature(value).parameters.values()
                plain = inspect.Signature([item.replace(annotation=item.empty) for item in items])
                lines.append(f".. py:method:: {variable}.{name}{plain}")
            text = str(NumpyDocstring(inspect.getdoc(value), self.config))
            lines += ["   :no-index:", "", textwrap.indent(text, "   "), ""]
        return self.parse_text_to_nodes("\n".join(lines))


def drop_generated_docstring(app, what, name, value, options, lines):
    """A dataclass with no docstring gets its signature as one."""
    if what == "class" and lines and re.match(rf"{value.__name__}\(\w+: ", lines[0]):
        lines.clear()


def setup(app):
    app.add_directive("reference", Reference)
    app.add_directive("additions", Additions)
    app.connect("autodoc-process-docstring", drop_generated_docstring)
