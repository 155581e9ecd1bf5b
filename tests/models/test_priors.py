import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcdfit import InputError
from qcdfit.models.priors import parse_prior


@pytest.mark.parametrize(
    ("text", "centre", "width"),
    [
        ("0.5(5)", 0.5, 0.5),
        ("5(5)e-7", 5e-7, 5e-7),
        ("0.5(1.0)", 0.5, 1.0),
        ("0.616(60)", 0.616, 0.06),
        ("-1.5(12)", -1.5, 1.2),
        ("0.5 +- 0.25", 0.5, 0.25),
        ("1D-3 +/- 2e-4", 1e-3, 2e-4),
        (" LOG 0.4(1) ", math.log(0.4), 0.25),
        ("Flat", 0, math.inf),
    ],
)
def test_forms(text, centre, width):
    prior = parse_prior(text)
    assert (prior.centre, prior.width) == pytest.approx((centre, width), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5", "not a prior"),
        ("log flat", "not a prior"),
        ("1(0)", "zero width"),
        ("log -1(1)", "positive"),
        ("1(1)e999", "range"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(InputError, match=message):
        parse_prior(text)


@given(
    st.text()
    | st.from_regex(
        r"(log )?-?[0-9.]{1,4}(\([0-9.]{1,3}\)| ?\+- ?[0-9.]{1,3})(e-?[0-9]{1,3})?", fullmatch=True
    )
)
def test_any_text_gives_a_prior_or_our_error(text):
    try:
        prior = parse_prior(text)
    except InputError:
        return
    assert math.isfinite(prior.centre)
    assert prior.width > 0
