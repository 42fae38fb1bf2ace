"""Users' labels and values in every output: as text, as the name of a variable, and in LaTeX."""
# ruff: noqa: RUF001

import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping

_DIGITS, _ALL_DIGITS = 6, 17
_NOISE = 1e-12  # the relative rounding error that is ignored, as in 0.1 + 0.2
_LONGEST_WORD = 54  # MATLAB takes 63 letters, and a number and a suffix may follow
#: Each sign that LaTeX has without a package, and then its command in a formula.
_SYMBOLS = r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota
    κ\kappa λ\lambda μ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi
    χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi
    Ω\Omega −- ±\pm ×\times ⋅\cdot ∗\ast ≤\leq ≥\geq ≪\ll ≫\gg ≠\neq ≈\approx ∼\sim ≃\simeq
    ≡\equiv ∝\propto ∞\infty ∈\in ∑\sum ∏\prod √\surd ∂\partial ∇\nabla ℓ\ell ‖\| ⊥\perp ⊗\otimes
    ⊕\oplus →\rightarrow ←\leftarrow ↔\leftrightarrow ↑\uparrow ↓\downarrow ′{}' << >> ||
    \\backslash
"""
_IN_LATEX = {entry[0]: rf"\ensuremath{{{entry[1:]}}}" for entry in _SYMBOLS.split()}
_IN_LATEX |= {sign: f"\\{sign}" for sign in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "\n": " "}
_IN_LATEX |= {"^": r"\textasciicircum{}", "~": r"\textasciitilde{}", '"': r'\texttt{"}'}
#: What pdfLaTeX prints as it is: ASCII, some punctuation, and Latin letters that its fonts have.
_PLAIN = re.compile("(?![ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -~°·§£€©½†•–—‘’“”À-ž]")


def as_text(value: object, digits: int = _DIGITS) -> str:
    """Return a value as text, and a number no rounder than it is. A byte that was not UTF-8, as
    from a shell, shows as an escape."""
    if not isinstance(value, float):
        return str(value).encode(errors="backslashreplace").decode()
    for enough in range(digits, _ALL_DIGITS + 1):
        text = f"{value:.{enough}g}"
        uses_all_digits = f"{value:.{enough - 1}e}".partition("e")[0][-1] != "0"
        if uses_all_digits or not abs(float(text) - value) > _NOISE * abs(value):
            break
    return text


def texts_of(values: Iterable[object], digits: int = _DIGITS) -> dict[object, str]:
    """Return the text of each value, with as many digits as it takes to tell them all apart."""
    values = list(values)
    for enough in range(digits, _ALL_DIGITS + 1):
        texts = {value: as_text(value, enough) for value in values}
        if len(set(texts.values())) == len(texts):
            break
    return texts


def in_words(values: Mapping[str, object]) -> str:
    """Return varied values as text, such as "num_relay_ant = 4, pilot_power = 0.1"."""
    return ", ".join(f"{as_text(name)} = {as_text(value)}" for name, value in values.items())


def as_word(text: str) -> str:
    """Return a text as a name that MATLAB, pgfplots and any file system take. The sign of a number,
    comparisons and all beyond ASCII are spelt out; other signs separate words."""
    text = re.sub(r"(?<!\w)-(?=\.?\d)", "−", unicodedata.normalize("NFKC", text))
    text = re.sub(r"[+<>]|[^\0-\x7f]", lambda sign: f" {_spelt(sign[0])} ", text)
    word = "_".join(re.findall("[A-Za-z0-9]+", text))[:_LONGEST_WORD]
    return word if word[:1].isalpha() and word.lower() not in ("nan", "inf") else f"x{word}"


def _spelt(sign: str) -> str:
    name = unicodedata.name(sign, f"U{ord(sign):X}").replace("LAMDA", "LAMBDA")
    name = re.sub(".* LETTER | SIGN| WITH", " ", name)
    return name.title() if sign.isupper() else name.lower()


def unique_words(texts: list[str], suffixes: tuple[str, ...] = ("",)) -> list[str]:
    """Return a word for each text, such that all differ, also with any of the suffixes. Of two that
    would not, the longer text, or else the later, gets a number; but not one that is its word."""
    words, taken = [as_word(text) for text in texts], set[str]()
    for k in sorted(range(len(texts)), key=lambda k: (words[k] != texts[k], len(texts[k]))):
        numbered = (f"{words[k]}_{number}" for number in itertools.count(2))
        candidates = itertools.chain([words[k]], numbered)
        words[k] = next(w for w in candidates if taken.isdisjoint(w + end for end in suffixes))
        taken.update(words[k] + end for end in suffixes)
    return words


def as_latex(text: str) -> str:
    """Return text that LaTeX prints as it is, without any package."""
    return "".join(map(_in_latex, unicodedata.normalize("NFC", text))).replace("--", "-{}-{}")


def _in_latex(sign: str) -> str:
    if sign in _IN_LATEX or _PLAIN.match(sign):
        return _IN_LATEX.get(sign, sign)
    if (simpler := unicodedata.normalize("NFKC", sign)) != sign:
        shifts = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
        shift = shifts.get(unicodedata.decomposition(sign).split()[0], "")
        return f"{shift}{{{as_latex(simpler)}}}"
    code = f"{{[U+{ord(sign):04X}]}}"  # for pdfLaTeX; XeLaTeX and LuaLaTeX take any letter
    return rf"\ifdefined\Umathcode {sign}\else{code}\fi{{}}" if sign.isprintable() else code
