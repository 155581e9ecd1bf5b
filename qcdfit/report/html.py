"""Results as HTML."""

from html import escape

from qcdfit.analysis.result import Outcome
from qcdfit.report.text import summary


def fragment(result: Outcome) -> str:
    """For a notebook."""
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in result.warnings)
    return f"<pre>{escape(summary(result))}</pre><ul>{warnings}</ul>"
