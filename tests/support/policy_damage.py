"""Saved policies with one value changed."""

import json
from pathlib import Path

SAMPLES = Path(__file__).parents[1] / "samples"


def damaged(folder, place, value, sample=SAMPLES / "policy-v1.json"):
    part = data = json.loads(sample.read_text())
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (folder / "damaged.json").write_text(json.dumps(data))
    return folder / "damaged.json"


def places(data):
    keys = data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()
    for key in keys:
        yield from [[key], *([key, *rest] for rest in places(data[key]) if key != "diagram")]
