"""Whether the ratio and the summation method have converged, and agree with the fit."""

from collections.abc import Iterator, Mapping

from qcdfit.estimators.answer import Value
from qcdfit.estimators.averaging import Average
from qcdfit.findings import Finding
from qcdfit.fitting.outcome import Fit

# The longest separations contradict the limit if their p is below this.
_STILL_MOVING = 0.01
# A method disagrees with the fit beyond so many errors of their difference, and one of its own.
_APART = 2.5


def approach_findings(found: Average, values: Mapping[str, Value]) -> Iterator[Finding]:
    """For the average of a ratio or of its sum. `values` are all those of the analysis."""
    model = found.scan.model.parts[0]
    if not model.asymptotic:
        return
    element = model.parameters[0]
    name, names = element.name, tuple(found.values)
    tests = [fit for fit in found.attempts if isinstance(fit, Fit) and fit.goodness.dof > 0.5]
    last = min(tests, key=lambda fit: fit.goodness.dof, default=None)
    if last is None:
        text = f"{name} has too few separations to show that it has reached its limit."
        remedy = "Add a separation, or compare it with the fit."
        yield Finding("untested", "doubtful", text, names, remedy=remedy)
    elif last.goodness.p < _STILL_MOVING:
        first, p = last.window.spans[model.name][0], last.goodness.p
        text = f"{name} still changes with the separation from T = {first} on (p = {p:.2g})."
        yield Finding("not converged", "doubtful", text, names, remedy=model.remedy)
    for other, fitted in values.items():
        parameter, own = fitted.parameter, values[name].estimate
        if (
            parameter
            and parameter.owner == element.owner
            and parameter.headline
            and parameter.levels
        ):
            step = own - fitted.estimate
            if abs(step.mean) > max(_APART * step.sdev, own.sdev):
                text = f"{name} differs from {other} by {step}."
                yield Finding("methods disagree", "doubtful", text, names, remedy=model.remedy)
