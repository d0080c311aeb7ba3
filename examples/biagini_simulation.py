"""The simulation study of Biagini, Huber, Jaspersen and Mazzon (2020), Table 1. All data is synthetic.

Usage: python examples/biagini_simulation.py [YEARS [RUNS]]
"""

import sys

from lapsekit.plugins.pot.study import simulation_study

if __name__ == "__main__":
    print(simulation_study(*map(int, sys.argv[1:])).round(4).to_string())
