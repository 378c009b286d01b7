"""The bare ring of a machine file that gives only a few numbers: one map."""

import math
from typing import Any

import xtrack as xt

from xcool.beam_elements.reference import Reference


def one_turn_map(ring: dict[str, Any], ion: Reference) -> xt.LineSegmentMap:
    compaction = ring.get("gamma_tr", ring["qx"]) ** -2
    voltage = ring.get("rf_voltage", 0.0)
    return xt.LineSegmentMap(
        length=ring["circumference"],
        **{name: ring.get(name, 0.0) for name in ("qx", "qy", "betx", "bety", "dx")},
        longitudinal_mode="nonlinear",
        momentum_compaction_factor=compaction,
        voltage_rf=voltage,
        frequency_rf=ring["rf_harmonic"] * ion.speed / ring["circumference"] if voltage else 0.0,
        phase_rf=math.pi if compaction > ion.gamma**-2 else 0.0,
    )
