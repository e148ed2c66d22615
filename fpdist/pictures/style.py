"""The look of all pictures."""

import io
import textwrap
from typing import Any

from matplotlib.figure import Figure

from fpdist.results.records import ResultRecord

RC = {
    "text.parse_math": True,
    "text.usetex": False,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}
# After grey, the palette of Okabe and Ito, which colour-blind readers can tell apart.
_COLOURS = ["#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B3294"]
_COLOURS += ["#8C510A", "#A6C800", "#E7298A", "#00204D", "#1B9E9E", "#B2182B", "#9E9AC8", "#4D7A1F"]
COLOURS = len(_COLOURS)
_SYMBOLS = {"kappa": "κ", "sigma": "σ", "alpha": "α", "beta": "β"}
_SHOWN = ("kernel", "kernel_symbol", "kernel_file", "potential", "diffusion", "exponent")
_PREFIXES = {"kernel": "W = ", "kernel_symbol": "Ŵ = ", "potential": "V = ", "exponent": "m = "}


class Picture(Figure):
    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        """Notebooks show it without pyplot."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def colour(number: int) -> str:
    return _COLOURS[number and 1 + (number - 1) % (len(_COLOURS) - 1)]


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def line_style(morse_index: int | None) -> Any:
    return (0, (4, 2)) if morse_index else "-"


def literal(text: str) -> str:
    """Or matplotlib would read it as TeX."""
    return text.replace("$", r"\$")


def title(result: ResultRecord, width: int = 70) -> str:
    return literal(textwrap.fill(problem(result), width))


def problem(result: ResultRecord) -> str:
    """The problem in a line or two, without the parameters that vary."""
    options = result.options
    varied = (result.view.get("param"), result.view.get("param2"))
    parts = [] if options.model == "mckean_vlasov" else [options.model.replace("_", "-")]
    shown = {key: textwrap.shorten(str(options[key]), 400) for key in _SHOWN if key in options}
    parts += [_PREFIXES.get(key, "") + text[:90] for key, text in shown.items()]
    parts += [
        f"G = {str(options[key])[:60]}" for key in ("coupling", "coupling_file") if key in options
    ]
    parts += [
        f"{key} {str(options[key])[:30]}" for key in ("shares", "diffusivities") if key in options
    ]
    values = result.states[0].parameters if result.states else {}
    plain = {"sigma": 1, "mass": 1} if "kappa" in values else {"mass": 1}
    parts += [
        f"{symbol(name)} = {value:.6g}"
        for name, value in values.items()
        if name not in (*varied, "length", "exponent") and plain.get(name) != value
    ]
    return "".join(c if c.isprintable() else " " for c in ",  ".join(parts))
