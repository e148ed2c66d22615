"""Models by name: fpdist's own, or a user's as file.py:Name."""

import importlib.util
import sys
from pathlib import Path
from typing import Any

from fpdist.errors import InputError, nearest
from fpdist.models.cucker_smale import CuckerSmale
from fpdist.models.mckean_vlasov import McKeanVlasov
from fpdist.models.mixture import Mixture
from fpdist.models.model import Model
from fpdist.models.neural import Neural

MODELS: dict[str, type[Model]] = {m._title: m for m in (McKeanVlasov, Mixture, CuckerSmale, Neural)}


def model_named(name: str) -> type[Model]:
    """The class that -model names. A user's file is run to get it."""
    if name in MODELS:
        return MODELS[name]
    path, _, class_name = name.rpartition(":")
    if not path.endswith(".py"):
        raise InputError(
            f"model must be {', '.join(MODELS)} or file.py:Name, not {name!r}."
            f"{nearest(name, MODELS)}"
        )
    spec = importlib.util.spec_from_file_location("_fpdist_user_model", path)
    if not Path(path).is_file() or spec is None or spec.loader is None:
        raise InputError(f"model: there is no file {path}.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(Path(path).resolve().parent))  # for the modules beside it
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"model: {path} raised {type(error).__name__}: {error}") from error
    classes: dict[str, Any] = {k: v for k, v in vars(module).items() if isinstance(v, type)}
    found = {key: cls for key, cls in classes.items() if Model in cls.__mro__[1:]}
    if class_name not in found:
        raise InputError(
            f"model: {path} has no subclass of fpdist.Model named {class_name!r}."
            f"{nearest(class_name, found)}"
        )
    found[class_name]._title = name
    return found[class_name]
