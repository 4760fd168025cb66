"""What `import jaxsv` costs beside JAX and pandas, each in fresh processes taken in turn."""

import statistics
import subprocess
import sys

from common import write_bytecode

STATEMENTS = ("import jax, pandas", "import jaxsv")
TIMER = """
import time
wall, cpu = time.perf_counter(), time.process_time()
{}
print(time.perf_counter() - wall, time.process_time() - cpu)
"""


def seconds(statement: str) -> list[float]:
    """The wall and CPU time of a statement in a new interpreter."""
    printed = subprocess.check_output([sys.executable, "-c", TIMER.format(statement)])
    return [float(value) for value in printed.split()]


def main(rounds: int = 9) -> None:
    """Print the medians and their ratio."""
    write_bytecode()
    runs = [[seconds(statement) for statement in STATEMENTS] for _ in range(rounds)]
    for clock, name in enumerate(("wall", "CPU")):
        base, ours = (statistics.median(run[i][clock] for run in runs) for i in range(2))
        print(f"{name}: jax and pandas {base:.3f} s, jaxsv {ours:.3f} s, ratio {ours / base:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
