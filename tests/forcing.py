"""Overruling the engine's choice of operators, which small models would never exercise."""

import math


def force(kind, monkeypatch):
    loops = kind != "tables"
    monkeypatch.setattr("sdp._lowering.choosing._LEAST_FOR_LOOP", 0 if loops else math.inf)
    monkeypatch.setattr("sdp._lowering.choosing._LOOP_MUST_TAKE", math.inf)
    monkeypatch.setattr("sdp._bellman.backup._MANY_LANES", 2)
    if kind == "loops with tables":
        monkeypatch.setattr("sdp._compiler.planning._TABLE_TO_COMPILE", -1e9)
        monkeypatch.setattr("sdp._compiler.planning._SHARED_WORK", 1)
        monkeypatch.setattr("sdp._compiler.rewriting._LEAST_SAVING", 0)
        monkeypatch.setattr("sdp._compiler.rewriting._MOST_ROUNDS_UNROLLED", 0)
        monkeypatch.setattr("sdp._compiler.program._SERIAL_SECONDS", 1e-12)
        monkeypatch.setattr("sdp._lowering.looping._FEW_LAWS", 0)


def kinds(model):
    import sdp

    return {runs.split(",")[0] for runs in sdp.explain(model)["runs"]}
