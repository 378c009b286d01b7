from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ESR_PLASMA, PEERS, miss, needs_peers

import xcool

PLASMA = replace(ESR_PLASMA, interaction_time=1.06876e-8)


def test_values_from_jspec2():
    force = xcool.Parkhomchuk(convention="jspec").force(PLASMA, 6, 0, [300, 7000, 1e5])[1]
    np.testing.assert_allclose(force, [-0.08291473, -0.9099276, -0.02564245], rtol=2e-6)


@needs_peers
@pytest.mark.parametrize(
    ("code", "convention", "tolerance"), [("JSPEC2", "jspec", 2e-6), ("BETACOOL", "betacool", 3e-3)]
)
def test_both_codes(code, convention, tolerance):
    rows = pd.read_csv(PEERS / "forces_esr.csv").query(
        f"code == '{code}' and model == 'parkhomchuk' and v_perp + v_long > 0"
    )
    assert len(rows) == 195
    force = xcool.Parkhomchuk(convention=convention).force(PLASMA, 6, rows.v_perp, rows.v_long)
    assert miss(force, [rows.f_perp, rows.f_long]) < tolerance


@pytest.mark.parametrize("field", [0, -0.1, np.inf])
def test_any_field_and_charge(field):
    f_perp, f_long = xcool.Parkhomchuk().force(replace(PLASMA, magnetic_field=field), -1, [0, 1e4], [0, 1e4])
    assert f_perp[0] == 0 and (f_long[1] < 0 if field else f_long[1] == 0)
