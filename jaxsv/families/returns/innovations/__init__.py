"""Distributions of errors and jumps, a file each, by their names in `Model`. See `base.py`."""

from jaxsv.families.returns.innovations import (
    contaminated,
    correlated_jumps,
    johnson,
    lognormal,
    lognormal_jumps,
    normal,
    normal_jumps,
    slash,
    student,
)

ERRORS_BY_NAME = {
    "normal": normal.DISTRIBUTION,
    "t": student.DISTRIBUTION,
    "slash": slash.DISTRIBUTION,
    "contaminated": contaminated.DISTRIBUTION,
    "lognormal": lognormal.DISTRIBUTION,
    "johnson": johnson.DISTRIBUTION,
}
JUMPS_BY_NAME = {
    "normal": normal_jumps.DISTRIBUTION,
    "lognormal": lognormal_jumps.DISTRIBUTION,
    "correlated": correlated_jumps.DISTRIBUTION,
}
