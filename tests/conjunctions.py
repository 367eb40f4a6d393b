"""The example CDM, varied, and in Space-Track's forms."""

import csv
import io
import re

from tests.cases import ROOT

KVN = (ROOT / "examples/navigation/conjunction.cdm").read_text()


def message(created="2024-03-01T00:00:00.000", tca="2024-03-02T12:00:00.000", scale=1.0):
    """`scale` multiplies the second object's covariance."""
    first, second = KVN.split("OBJECT = OBJECT2")
    second = re.sub(r"(?m)^(C[RTN]\w*_[RTN]\w* = )(\S+)", lambda own: f"{own[1]}{float(own[2]) * scale:e}", second)
    first = first.replace("2024-03-01T00:00:00.000", created).replace("2024-03-02T12:00:00.000", tca)
    return f"{first}OBJECT = OBJECT2{second}"


def record(text):
    fields, prefix = {}, ""
    for key, value, unit in re.findall(r"(?m)^(\w+) = (.*?)(?: \[(.*)\])?$", text):
        prefix = f"SAT{value[-1]}_" if key == "OBJECT" else prefix
        fields |= {prefix + key: value} | ({f"{prefix}{key}_UNIT": unit} if unit else {})
    return fields | {"COLLISION_PROBABILITY": None}


def table(records, **form):
    writer = csv.DictWriter(stream := io.StringIO(), records[0], **form)
    writer.writeheader()
    writer.writerows(records)
    return stream.getvalue()
