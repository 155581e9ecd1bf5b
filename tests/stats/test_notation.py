import gvar
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcdfit.stats.notation import notation


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.416311, 0.000127), "0.41631(13)"),
        ((3.21, 1.53), "3.2(1.5)"),
        ((5.329e-7, 2.15e-8), "5.33(22)e-07"),
        ((1.23456, 0.0996), "1.23(10)"),
        ((-0.0001, 0.02), "0.000(20)"),
        ((12345.6, 67.0), "12346(67)"),
        ((12345.6, 670.0), "1.235(67)e+04"),
        ((0.5, 0.012, 0.003), "0.500(12)(3)"),
        ((0.5, float("nan")), "0.5(?)"),
        ((2.0, 0.0), "2(0)"),
    ],
)
def test_known_forms(numbers, text):
    assert notation(*numbers) == text


@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.integers(-25, 25))
def test_gvar_reads_it_back(mean, sdev, power):
    mean, sdev = mean * 10.0**power, sdev * 10.0**power
    read = gvar.gvar(notation(mean, sdev))
    assert read.sdev == pytest.approx(sdev, rel=0.051, abs=0)
    assert abs(read.mean - mean) <= 0.051 * sdev
