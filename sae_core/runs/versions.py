"""Two answers to "is this result still what the model gives?".

`code_version` is strict: it changes with any code that could change a digit, and decides reuse. Messages,
types and the reader are not such code: what a fit takes from its input is hashed by itself.
`behaviour` is lenient: it changes only when results have moved beyond Monte Carlo error, and decides
whether the example run and the stored studies, which take hours, must be made again.
"""

import ast
import hashlib
import json
import re
import sys
from functools import cache
from pathlib import Path

from sae_core.models.registry import get_model
from sae_core.paths import DATA_DIR, PACKAGE
from sae_core.sampling.engines import get_engine

BEHAVIOUR_DIR = DATA_DIR / "behaviour"
_SOLVER = "sae_core.models.solve"
_NO_BEARING = ("sae_core.survey", "sae_core.errors", "sae_core.paths")
_PROSE = re.compile(r"[A-Za-z]{2},? [A-Za-z]{2}|\w[.:] *$")


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def code_version(model: str, engine: str) -> str:
    """A hash of the model's Stan and of all the Python that feeds, samples and summarises it."""
    sampler = get_engine(engine)
    return digest(_model_version(model), _python_version(type(sampler).__module__), sampler.version())


def behaviour(model: str) -> str:
    """The name under which `tools.behaviour` recorded the model's results. Without one, its code's."""
    try:
        return json.loads((BEHAVIOUR_DIR / f"{model}.json").read_bytes())["behaviour"]
    except FileNotFoundError:
        return _model_version(model)[:12]


def meaning(source: str) -> str:
    """A hash of Python source that comments, messages, layout and Python's own version do not change."""
    return _parse(source)[0]


def _model_version(name: str) -> str:
    model = get_model(name)
    return digest(name, model.fingerprint(), _python_version(type(model).__module__, _SOLVER))


@cache
def _python_version(*modules: str) -> str:
    """Of these modules, and all of ours that they import. It is kept, as the code once loaded is."""
    found: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name not in found and (file := _file_of(name)):
            found[name], imports = _parse(file.read_text(encoding="utf-8"))
            waiting += [
                one
                for one in imports
                if one.startswith(f"{PACKAGE.name}.") and not one.startswith(_NO_BEARING)
            ]
    return digest(found)


def _file_of(module: str) -> Path | None:
    """None for a package, which only gathers names, and for a name within a module."""
    if not module.startswith(f"{PACKAGE.name}."):
        file = getattr(sys.modules[module], "__file__", None)
        return Path(file) if file else None
    ours = PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    # Some file systems would take the class Model for the file model.py.
    return ours if module.islower() and ours.is_file() else None


@cache
def _parse(source: str) -> tuple[str, tuple[str, ...]]:
    words: list[str] = []
    imports: list[str] = []

    def read(node: object) -> None:
        if isinstance(node, ast.Raise) or _is_prose(node):
            words.append("message")
        elif isinstance(node, ast.Constant):
            words.append(ascii(node.value))
        elif isinstance(node, ast.AST):
            if isinstance(node, ast.Import):
                imports.extend(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                imports.extend([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
            words.append(f"{type(node).__name__}(")
            for field in node._fields:
                value = getattr(node, field, None)
                # Later Pythons add fields, which are empty in code that earlier ones can run.
                for child in value if isinstance(value, list) else [value]:
                    if field not in ("annotation", "returns") and not _says_nothing(child):
                        words.append(field)
                        read(child)
            words.append(")")
        else:
            words.append(str(node))

    read(ast.parse(source))
    return hashlib.sha256(" ".join(words).encode()).hexdigest(), tuple(imports)


def _says_nothing(node: object) -> bool:
    return node is None or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))


def _is_prose(node: object) -> bool:
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    texts = [part.value for part in parts if isinstance(part, ast.Constant) and isinstance(part.value, str)]
    return any(map(_PROSE.search, texts))
