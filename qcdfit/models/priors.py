"""Priors: Gaussian, log-normal or flat, written as physicists write values with errors."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from qcdfit.errors import InputError
from qcdfit.stats.estimate import Estimate
from qcdfit.stats.notation import notation

_DIGITS = r"(?:\d+\.?\d*|\.\d+)"
_POWER = r"(?:[ed][+-]?\d{1,3})?"
_BRACKETS = re.compile(rf"([+-]?{_DIGITS})\s*\(\s*({_DIGITS})\s*\)\s*({_POWER})", re.ASCII)
_PLUS_MINUS = re.compile(
    rf"([+-]?{_DIGITS}{_POWER})\s*(?:\+-|\+/-|\u00b1)\s*({_DIGITS}{_POWER})", re.ASCII
)
_FROM = re.compile(r"\s*(log\s+)?from\s+`?(\S.*?)`?\s*", re.IGNORECASE)
_FORMS = 'Write "0.5(5)", "5(5)e-7", "0.5 +- 0.5", "log 0.5(5)", "flat" or "from pion.E0".'


@dataclass(frozen=True)
class Prior:
    """For a log prior, ln x is Gaussian with mean ln(mean) and width sdev / mean.

    x is the parameter's value, unless `negative` or `relative` say otherwise.
    """

    kind: Literal["gaussian", "log", "flat"] = "flat"
    mean: float = 0.0
    sdev: float = math.inf
    negative: bool = False
    """Whether x is minus the value. Only log priors need that."""
    relative: bool = False
    """Whether x is the value over another, which the model names: see `Parameter.base`."""
    origin: str = ""
    """The name of the value that it is taken from. Until that is `given`, its numbers are blank."""
    given: Estimate | None = None
    """A measurement that it stands for. On each resample its centre moves as this does."""

    @property
    def centre(self) -> float:
        """The mean of the Gaussian variable: x, or ln x."""
        return math.log(self.mean) if self.kind == "log" else self.mean

    @property
    def width(self) -> float:
        """The standard deviation of the Gaussian variable."""
        return self.sdev / self.mean if self.kind == "log" else self.sdev

    @property
    def even(self) -> bool:
        """Whether x and -x are equally likely."""
        return self.kind != "log" and self.mean == 0 and not self.relative

    @property
    def words(self) -> str:
        """What is written before its numbers, such as "relative log "."""
        present = {"relative": self.relative, "negative": self.negative, "log": self.kind == "log"}
        return "".join(f"{word} " for word, there in present.items() if there)

    def __str__(self) -> str:
        return "flat" if self.kind == "flat" else self.words + notation(self.mean, self.sdev)


def parse_prior(text: str) -> Prior:
    return _parsed(str(text))  # plain text, since a subclass may carry an estimate's resamples


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Prior:
    if len(text) < 1000 and (match := _FROM.fullmatch(text)):
        return Prior("log" if match[1] else "gaussian", 1.0, 1.0, origin=match[2])
    body = text.strip().lower().replace("\u2212", "-")
    if body == "flat":
        return Prior()
    relative = body.startswith("relative")
    body = body.removeprefix("relative").strip()
    negative = re.match(r"negative\s+log", body) is not None
    body = body.removeprefix("negative").strip() if negative else body
    logarithmic = body.startswith("log")
    body = body.removeprefix("log").strip()
    if len(body) < 200 and (match := _BRACKETS.fullmatch(body)):
        digits, error, power = match.groups()
        exponent = int(power[1:] or 0)
        # Without a decimal point, the error counts in the mean's last digit.
        shift = 0 if "." in error else len(digits.partition(".")[2])
        mean, sdev = float(f"{digits}e{exponent}"), float(f"{error}e{exponent - shift}")
    elif len(body) < 200 and (match := _PLUS_MINUS.fullmatch(body)):
        mean, sdev = (float(part.replace("d", "e")) for part in match.groups())
    else:
        raise InputError(f"{text!r:.80} is not a prior. {_FORMS}")
    if sdev == 0:
        raise InputError(f"the prior {text!r} has zero width. Give it a small width instead.")
    if logarithmic and mean <= 0:
        raise InputError(
            f"the log prior {text!r} must have a positive mean. Or leave out `log`, or write "
            '"negative log 0.5(5)" for a value below zero.'
        )
    prior = Prior("log" if logarithmic else "gaussian", mean, sdev, negative, relative)
    if not (abs(mean) < 1e150 and 1e-150 < prior.width < 1e150):
        raise InputError(f"the prior {text!r} is out of range. Keep it between 1e-150 and 1e150.")
    return prior
