"""Exact numbers and sums of waves as text, which reads back as a formula of the same value."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from fpdist.proofs.exact import ONE, PI, TWO, ZERO, Atom, Exact, Product, Sum
from fpdist.proofs.waves import Wave
from fpdist.space.axes import AXES

_LONGEST_FRACTION = 12  # characters: a longer one is written as a decimal, if it is a shorter one


def number_text(x: Exact) -> str:
    """Such as "-11/10*sqrt(2/pi)"."""
    if x.bottom == ONE.top:
        return _sum_text(x.top)
    return f"({_sum_text(x.top)})/({_sum_text(x.bottom)})"


def waves_text(waves: Mapping[Wave, tuple[Exact, Exact]], lengths: Sequence[Exact]) -> str:
    """Such as "1/2 - cos(2*x)", from the factors of the cosine and the sine of each wave."""
    terms = []
    for wave, (cos, sin) in waves.items():
        if not any(wave):
            terms.append(number_text(cos))
            continue
        slopes = (TWO * PI * Exact.of(k) / length for k, length in zip(wave, lengths, strict=True))
        angle = _added(_times(q, axis) for q, axis in zip(slopes, AXES, strict=False) if q)
        terms += [_times(x, f"{name}({angle})") for x, name in ((cos, "cos"), (sin, "sin")) if x]
    return _added(terms)


def _times(factor: Exact, text: str) -> str:
    """The product of a number and a name or a call."""
    written = number_text(factor)
    if written in ("1", "-1"):
        return written[:-1] + text
    is_sum = len(factor.top) > 1 and factor.bottom == ONE.top
    return f"({written})*{text}" if is_sum else f"{written}*{text}"


def _added(terms: Iterable[str]) -> str:
    """The sum of terms that may start with a minus."""
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _sum_text(terms: Sum) -> str:
    texts = [_product_text(product, factor) for product, factor in terms]
    return _added(sorted(texts, key=lambda text: text.lstrip("-")))  # a set has no order


def _product_text(product: Product, factor: Fraction) -> str:
    """The factor, the square roots under one sign, and the other powers."""
    powers = {_atom_text(atom): power for atom, power in product}
    roots = {atom: 2 * power for atom, power in powers.items() if power.denominator == 2}
    others = {atom: power for atom, power in powers.items() if atom not in roots}
    start = _fraction_text(abs(factor))
    if roots:
        # Only what is positive has a root, so each root is that of its own atom.
        root = f"sqrt({_quotient_text('1', roots)})"
        start = root if start == "1" else f"{start}*{root}"
    return "-" * (factor < 0) + _quotient_text(start, others)


def _quotient_text(start: str, powers: Mapping[str, Fraction]) -> str:
    """`start` times the positive powers, and then divided by the others."""
    tops = [_power_text(atom, power) for atom, power in sorted(powers.items()) if power > 0]
    bottoms = [_power_text(atom, -power) for atom, power in sorted(powers.items()) if power < 0]
    if start != "1" or not tops:
        tops.insert(0, start)
    return "/".join(["*".join(tops), *bottoms])


def _power_text(base: str, power: Fraction) -> str:
    if power == 1:
        return base
    return f"{base}^{power}" if power.denominator == 1 else f"{base}^({power})"


def _atom_text(atom: Atom) -> str:
    if not isinstance(atom, tuple):
        return str(atom)
    name, *arguments = atom
    texts = list(map(number_text, arguments))
    return f"(({texts[0]})^({texts[1]}))" if name == "^" else f"{name}({texts[0]})"


def _fraction_text(q: Fraction) -> str:
    # Decimal writes integers of any length, and str does not.
    top, bottom = Decimal(q.numerator), Decimal(q.denominator)
    fraction = f"{top}" if bottom == 1 else f"{top}/{bottom}"
    decimal = (top / bottom).normalize()
    if len(fraction) > _LONGEST_FRACTION and Fraction(decimal) == q:
        return min(fraction, f"{decimal:g}", key=len)
    return fraction


def kernel_text(cosines: Mapping[Wave, Exact], lengths: Sequence[Exact]) -> str:
    """The same as `waves_text`, for a sum of cosines."""
    return waves_text({wave: (cos, ZERO) for wave, cos in cosines.items()}, lengths)
