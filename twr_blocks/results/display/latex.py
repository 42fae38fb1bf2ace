"""Text that LaTeX prints as it is, without any package."""

import unicodedata

_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
]
_SPECIAL = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "\n": " ",
}


def escaped(text: str) -> str:
    return "".join(_SPECIAL.get(letter) or _greek(letter) or letter for letter in text)


def _greek(letter: str) -> str:
    """Return the command for a Greek letter, which pdfLaTeX does not take as text."""
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if len(name) != 4 or name[0] != "GREEK":
        return ""
    command = name[3].lower() if name[1] == "SMALL" else name[3].title()
    return rf"\ensuremath{{\{command}}}" if command in _GREEK else ""
