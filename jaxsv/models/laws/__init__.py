"""The laws of errors and of jumps, by the names that `Model` takes. Each is one file."""

from jaxsv.models.laws import (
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

ERROR_LAWS = {
    "normal": normal.LAW,
    "t": student.LAW,
    "slash": slash.LAW,
    "contaminated": contaminated.LAW,
    "lognormal": lognormal.LAW,
    "johnson": johnson.LAW,
}
JUMP_LAWS = {
    "normal": normal_jumps.LAW,
    "lognormal": lognormal_jumps.LAW,
    "correlated": correlated_jumps.LAW,
}
