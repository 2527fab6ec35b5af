r"""The symbols in the rules' formulas and sentences, and what they mean.

A symbol is a Latin or Greek letter with its accent, prime or numeral, such as `\hat P`, `\alpha'` or `\gamma_1`. A
letter in a subscript is a symbol by itself. A rule's `symbols` add to the glossary or override it, and may show
subscripts: `M_{ki}` defines `M`. A meaning is in words, so that it never needs a further definition.
"""

import re
from collections.abc import Iterable, Iterator, Mapping

from pyomo_dro.counterparts.rule import Rule

GLOSSARY: Mapping[str, str] = {
    "x": "the variables",
    "z": "the random vector",
    "f": "a row of the constraint, which holds where it is at most 0",
    "c": "the cost, which is minus the payoff",
    "a": "the coefficients of the random entries in the row or cost",
    "b": "the part of the row or cost that is not random",
    "u": "the utility function",
    "L": "the loss, which is minus the utility of the payoff",
    "h": "the distortion, which gives each tail probability its weight",
    r"\rho": "a bound on the risk, which the model minimises or limits",
    r"\alpha": "the risk level: the probability allowed for a violation, or that of the measure's tail",
    r"\alpha'": "the perturbed risk level: what the ball's centre must meet for the whole ball to meet the risk level",
    "P": "a distribution in the ambiguity set",
    "E": "the expectation",
    r"\mu": "the mean of the random vector",
    r"\Sigma": "the covariance of the random vector",
    r"\sigma": "each entry's largest distance from its mean to one of its bounds",
    r"\gamma_1": "how far the true mean may be from the stated one, as a squared distance in standard deviations",
    r"\gamma_2": "how many times the stated covariance the second moment about the stated mean may be",
    "r": "the radius of the ball",
    "p": "the nominal probabilities of the scenarios",
    "n": "the number of random entries in use",
    "N": "the number of samples or scenarios",
    "K": "the number of rows",
    "i": "the index of a sample or scenario",
    "j": "the index of a random entry",
    "k": "the index of a row",
    r"\kappa": "the safety factor: how many standard deviations are added to the mean",
    r"\Omega": "the safety factor of the value-at-risk: the measure's own, or sqrt(2 log(1 / the risk level))",
    r"\Phi": "the distribution function of a standard normal variable",
    r"\tau": "a new positive variable, the scale at which the moment generating function is taken",
    r"\underline z": "each entry's lowest quantile at the risk level, over the set",
    r"\overline z": "each entry's highest quantile at 1 minus the risk level, over the set",
    "e": "the base of the natural logarithm",
    r"\nabla": "the gradient in the variables",
    r"\mathrm{CVaR}": "the conditional value-at-risk: the mean of the worst tail, whose probability is the subscript",
    r"\mathrm{KL}": "the Kullback-Leibler divergence",
    r"(\cdot)^+": "the larger of a number and 0",
    r"\|\cdot\|_*": "the dual of the norm in which the ball measures distances",
}

POLYLINE: Mapping[str, str] = {
    "j": "the index of a corner of the piecewise-linear distortion",
    "p_j": "the tail probability at that corner",
    "d_j": "how much the slope drops at that corner",
    "s": "the slope of its last piece",
    "t_j": "a new variable, the loss at which that corner's tail starts",
}
"""The symbols of the rules that write a distortion as a mixture of tail means."""

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|varepsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|varphi|"
    "chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_ACCENTS = {"hat": "hat", "bar": "bar", "tilde": "tilde", "underline": "low", "overline": "high"}
# The operators by their LaTeX in the glossary: their plain name, and the mark that shows them in a formula.
_OPERATORS = {r"(\cdot)^+": ("(.)^+", "^+"), r"\|\cdot\|_*": ("|.|_*", "|_*"), r"\nabla": ("grad", r"\nabla")}

_IN_LATEX = re.compile(
    r"\\(?:text|begin|end)\{[^}]*\}"
    r"|\\(?:mathrm|operatorname)\{(?P<name>[^}]*)\}"
    rf"|(?:\\(?P<accent>{'|'.join(_ACCENTS)})[ {{]*)?(?P<letter>\\(?:{_GREEK})(?![A-Za-z])|[A-Za-z])"
    r"(?P<mark>'|_\d|_\{\d\})?"
    r"|\\[A-Za-z]+"
)
_IN_TEXT = re.compile(
    r"(?<=\w)'s\b(?![(_])|\b(?:e\.g|i\.e)\."
    rf"|(?<![A-Za-z])(?P<letter>{_GREEK}|[A-Za-z])(?![A-Za-z])"
    rf"(?:_(?P<accent>{'|'.join(_ACCENTS.values())})\b)?(?P<mark>'(?![A-Za-z])|_?\d)?(?:_(?P<indices>[a-z]{{1,2}})\b)?"
)

# A symbol as it is written, and the bare letter to look up if that has no meaning of its own.
_Use = tuple[str, str]


def legend(rule: Rule, constants: Iterable[str] = ()) -> tuple[tuple[str, str, str], ...]:
    """The LaTeX, the plain name and the meaning of each symbol in a rule's `latex` and `result`, and in `constants`.

    They come in the order of their first use. A symbol that neither the rule nor the glossary defines is left out.
    """
    known = {_identity(latex): (latex, meaning) for latex, meaning in (*GLOSSARY.items(), *rule.symbols.items())}
    uses = [*_in_latex(rule.latex), *_in_text(rule.result)]
    uses += [(latex, latex) for latex in known if latex in rule.symbols and len(latex) > 1 and latex in rule.latex]
    uses += [use for constant in constants for use in ((_identity(constant),) * 2, *_in_latex(constant))]
    found = dict.fromkeys(written if written in known else bare for written, bare in uses)
    entries = (known[symbol] for symbol in found if symbol in known)
    return tuple((latex, plain_name(latex), meaning) for latex, meaning in entries)


def plain_name(latex: str) -> str:
    r"""How a sentence writes a symbol: `\hat P` is `P_hat`, and `M_{ki}` is `M_ki`."""
    if latex in _OPERATORS:
        return _OPERATORS[latex][0]
    for accent, suffix in _ACCENTS.items():
        latex = re.sub(rf"\\{accent}[ {{]*(\\?[A-Za-z]+)", rf"\1_{suffix}", latex)
    return re.sub(r"\\(?:mathrm|mathcal|mathbb|operatorname|text)|[\\{} ]", "", latex)


def _identity(latex: str) -> str:
    """The symbol that a key defines, without its indices and arguments."""
    return latex if latex in _OPERATORS else next(_in_latex(latex), (latex, latex))[0]


def _use(letter: str, accent: str | None, mark: str | None) -> _Use:
    numeral = re.sub(r"_?\{?(\d)\}?", r"_\1", mark or "")
    return (f"\\{accent} " if accent else "") + letter + numeral, letter


def _in_latex(latex: str) -> Iterator[_Use]:
    for match in _IN_LATEX.finditer(latex):
        if match["name"]:
            yield (rf"\mathrm{{{match['name']}}}",) * 2
        elif match["letter"]:
            yield _use(match["letter"], match["accent"], match["mark"])
    yield from ((operator, operator) for operator, (_, mark) in _OPERATORS.items() if mark in latex)


def _in_text(text: str) -> Iterator[_Use]:
    accents = {suffix: accent for accent, suffix in _ACCENTS.items()}
    for match in _IN_TEXT.finditer(text):
        letter = match["letter"]
        is_article = letter in ("a", "A") and not text.startswith(("(", "_", "'"), match.end("letter"))
        if letter and not is_article:
            yield _use(letter if len(letter) == 1 else f"\\{letter}", accents.get(match["accent"]), match["mark"])
            yield from ((index, index) for index in match["indices"] or "")
    yield from ((operator, operator) for operator, (_, mark) in _OPERATORS.items() if mark in text)
