"""Every symbol that a rule shows is defined. The tokenisers here share nothing with the library's."""

import re
import unicodedata

import pytest

import pyomo_dro as dro
from pyomo_dro.counterparts.notation import GLOSSARY, legend, plain_name

BUILT_IN = [rule for rule in dro.rules() if type(rule).__module__.startswith("pyomo_dro.")]
NAMES = [f"{type(rule).__name__}-{rule.method}" for rule in BUILT_IN]
GREEK = {unicodedata.name(chr(code)).split()[-1].lower() for code in range(0x3B1, 0x3CA)} | {"lambda", "varepsilon"}
ACCENTS = {"hat": "hat", "bar": "bar", "tilde": "tilde", "underline": "low", "overline": "high"}
# Any other command counts as a symbol, and so needs a definition.
LAYOUT = re.compile(
    "le|ge|in|forall|sum|max|min|sup|inf|arg|log|exp|sqrt|frac|top|quad|qquad|big|Big|left|right|dots|cdot|times|"
    "infty|ne|to|mid|lceil|rceil|lfloor|rfloor|subseteq|succeq|preceq"
)
STATED = (r"\alpha", "r", r"\gamma_1", r"\gamma_2", "n", "N", "K")


def in_latex(latex):
    """Plain names without indices, such as "gamma_1", "alpha'" and "P_hat", in order."""
    found = [name for mark, name in (("^+", "(.)^+"), (r"\|_*", "|.|_*"), (r"\nabla", "grad")) if mark in latex]
    latex = re.sub(r"\\text\{.*?\}|\\nabla", " ", latex)
    tokens, accent = re.findall(r"\\mathrm\{\w+\}|\\[A-Za-z]+|_\d|\S", latex), ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=False):
        word = token.removeprefix(r"\mathrm").strip("\\{}")
        if word in ACCENTS:
            accent = "_" + ACCENTS[word]
        elif word.isalpha() and not LAYOUT.fullmatch(word):
            marked = (word, following) in (("alpha", "'"), ("gamma", "_1"), ("gamma", "_2"))
            found.append(word + accent + following * marked)
            accent = ""
    return found


def in_text(text):
    found = [name for mark, name in (("^+", "(.)^+"), ("|_*", "|.|_*")) if mark in text]
    text = re.sub(r"'s\b(?![(_])|\b[aA]\b(?![('])", " ", text)
    for word in re.findall(r"alpha'(?![A-Za-z])|[A-Za-z]\w*", text):
        head, *rest = re.sub(r"^gamma(\d)", r"gamma_\1", word).split("_")
        if len(head) == 1 or head.rstrip("'").lower() in GREEK:
            attached = [part for part in rest if part in ACCENTS.values() or (head == "gamma" and part.isdigit())]
            found.append("_".join([head, *attached]))
            found += [index for part in rest if part not in attached for index in part if index.isalpha()]
    return found


def defined(rule, constants=()):
    return [in_latex(latex)[0] for latex, _, _ in legend(rule, constants)]


@pytest.mark.parametrize("rule", BUILT_IN, ids=NAMES)
def test_the_legend_has_exactly_the_symbols_in_use(rule):
    assert sorted(defined(rule)) == sorted({*in_latex(rule.latex), *in_text(rule.result)})


@pytest.mark.parametrize("rule", BUILT_IN, ids=NAMES)
def test_a_rule_stands_alone(rule):
    assert not re.search(r"Theorem|Proposition|Corollary|Lemma|the paper|\(\d\d\)|shared primitive", rule.result)
    for latex, _, meaning in legend(rule):
        assert set(in_text(meaning)) <= set(defined(rule)), f"the meaning of {latex} needs a definition itself"


@pytest.mark.parametrize("rule", BUILT_IN, ids=NAMES)
def test_no_rule_redefines_a_symbol_whose_value_is_printed(rule):
    meanings = {latex: meaning for latex, _, meaning in legend(rule, STATED)}
    assert all(meanings.get(symbol) == GLOSSARY[symbol] for symbol in STATED)


def test_a_rule_that_declares_nothing():
    assert legend(dro.Rule()) == ()
    assert [entry[:2] for entry in legend(dro.Rule(), [r"\gamma_1", r"\alpha'", r"\zeta", ""])] == [
        (r"\gamma_1", "gamma_1"),
        (r"\alpha'", "alpha'"),
    ]


def test_a_rules_own_symbols_override_the_glossary_and_unknown_ones_are_left_out():
    class Own(dro.Rule):
        latex = r"\mu_i + \hat{w} + Y \le \ell \text{ for a box}"
        result = "a row's mean, e.g. mu_i, plus lambda."
        symbols = {r"\mu_i": "a corner", r"\hat w": "a width", r"\lambda": "a price", r"\ell": "a limit", "s": "unused"}

    assert legend(Own()) == (
        (r"\mu_i", "mu_i", "a corner"),
        ("i", "i", GLOSSARY["i"]),
        (r"\hat w", "w_hat", "a width"),
        (r"\lambda", "lambda", "a price"),
        (r"\ell", "ell", "a limit"),
    )


def test_plain_names():
    names = [plain_name(latex) for latex in ("M_{ki}", r"\underline z", r"\mathrm{KL}", r"(\cdot)^+")]
    assert names == ["M_ki", "z_low", "KL", "(.)^+"]
