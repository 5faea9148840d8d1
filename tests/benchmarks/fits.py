"""Logistic regression on scikit-learn's breast-cancer and digits data, unscaled."""

import math
import time

import numpy as np

from optframe._compare.race import race
from optframe._compare.task import make_task
from tests.benchmarks.findings import Findings, Table, error_notes
from tests.benchmarks.peers import BFGS, CG, LBFGSB, NLOPT, lineup

SOLVERS = ("auto", "bfgs", "lbfgs", "cg", BFGS, LBFGSB, CG, NLOPT)
_BUDGET = 10_000


def logistic_loss(features, labels):
    """scikit-learn's objective at C = 1. x has a row a class, with the free intercept last.

    Two classes share one row: the first's scores are fixed at zero.
    """
    design = np.column_stack([features, np.ones(len(features))])
    truth = np.eye(labels.max() + 1)[labels]
    fixed = int(truth.shape[1] == 2)

    def pair(x):
        weights = x.reshape(-1, design.shape[1])
        scores = np.hstack([np.zeros((len(design), fixed)), design @ weights.T])
        scores -= scores.max(axis=1, keepdims=True)
        odds = np.exp(scores)
        total = odds.sum(axis=1, keepdims=True)
        gradient = (odds / total - truth)[:, fixed:].T @ design
        gradient[:, :-1] += weights[:, :-1]
        loss = np.log(total).sum() - (truth * scores).sum()
        return loss + 0.5 * (weights[:, :-1] ** 2).sum(), gradient.ravel()

    return pair


def fit_task(name, features, labels):
    """The fit from zero. Its minimum comes from Newton's method, in scikit-learn."""
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(features, labels)
    answer = np.column_stack([model.coef_, model.intercept_]).ravel()
    pair = logistic_loss(features, labels)
    return make_task(name, pair, np.zeros(answer.size), jac=True, minimum=pair(answer)[0])


def run(options):
    from sklearn import datasets

    loaders = {"breast cancer": datasets.load_breast_cancer, "digits": datasets.load_digits}
    header, rows, errors = ["solver"], [[label] for label in SOLVERS], {}
    for name, loader in loaders.items():
        task = fit_task(name, *loader(return_X_y=True))
        header += [f"{name} (n = {task.x0.size}): calls", "seconds"]
        for row, (label, solve) in zip(rows, lineup(SOLVERS).items(), strict=True):
            began = time.perf_counter()
            found = race(task, {label: solve}, 100 if options.quick else _BUDGET)
            seconds, cost = time.perf_counter() - began, found.costs[0]
            row += [cost, seconds if cost < math.inf else math.nan]
            errors |= {(name, solver): text for solver, text in found.errors.items()}
    return Findings([Table(header, rows)], [], error_notes(errors))
