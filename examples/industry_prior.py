"""Estimate the industry prior that lapsekit ships, from a panel of insurers' quarterly rates.

Usage: python examples/industry_prior.py korea_insurers_quarterly.csv core/projection/industry_prior.json
"""

import sys
from pathlib import Path

import lapsekit

SOURCE = "22 Korean life insurers, 1999 to 2017 (Financial Supervisory Service, FISIS table SH114)"


def main(panel, out):
    fitted = lapsekit.installed().models["level"]().fit(lapsekit.read(panel))
    prior = fitted.prior.model_copy(update={"source": SOURCE})
    Path(out).write_text(prior.model_dump_json() + "\n", "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
