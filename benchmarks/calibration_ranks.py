"""Rank statistics for simulation-based calibration (Talts et al. 2018), and Markdown tables."""

import numpy as np
from scipy import stats

BINS = 10


def ranks(draws, truth):
    """The share of each data set's draws that lie below its truth: uniform if all is well."""
    truth = np.asarray(truth)
    return (draws.reshape(len(truth), -1) < truth[:, None]).mean(axis=1)


def covered(rank, level):
    return np.abs(rank - 0.5) < level / 2


def rank_row(study, name, rank):
    """Coverage, and the p-values of the ranks' uniformity and of the two coverages."""
    counts = np.histogram(rank, BINS, (0, 1))[0]
    hits = {level: int(covered(rank, level).sum()) for level in (0.68, 0.95)}
    return {
        "study": study,
        "parameter": name,
        "sets": len(rank),
        "68%": hits[0.68] / len(rank),
        "95%": hits[0.95] / len(rank),
        "wholly above": np.mean(rank <= 0.025),
        "p uniform": stats.chisquare(counts).pvalue,
        "p 68%": stats.binomtest(hits[0.68], len(rank), 0.68).pvalue,
        "p 95%": stats.binomtest(hits[0.95], len(rank), 0.95).pvalue,
    }


def print_table(rows):
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    print("\n| " + " | ".join(rows[0]) + " |\n" + "|---" * len(rows[0]) + "|")
    for row in rows:
        print("| " + " | ".join(map(cell, row.values())) + " |", flush=True)
