"""Other programs' fits. Each returns its seconds and variances, or None if it is absent.

A peer is handed the relationship matrix, and is timed neither for starting nor for reading files.
"""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from benchmarks.harness import has_r_package, peer_python, run_r, timed
from famlib import Pedigree


class Answer(NamedTuple):
    seconds: float
    variances: list[float]
    with_files: float | None = None  # the whole run, for a program that can only read text files


_LME4 = """
suppressMessages(library(lme4))
setwd(commandArgs(TRUE))
d <- read.table("records", col.names = c("y", "id", "group"))
d$x <- as.matrix(read.table("x"))
root <- readMM("root.mtx")
grouped <- max(d$group) > 0
formula <- if (grouped) y ~ 0 + x + (1 | id) + (1 | group) else y ~ 0 + x + (1 | id)
control <- lmerControl(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore")
fit <- function() {
  model <- lFormula(formula, d, control = control)
  terms <- model$reTrms
  terms$Ztlist[[1]] <- as(root, "CsparseMatrix")
  sizes <- unname(sapply(terms$Ztlist, nrow))
  terms$Zt <- do.call(rbind, terms$Ztlist)
  terms$Gp <- c(0L, cumsum(sizes))
  terms$Lind <- rep(seq_along(sizes), sizes)
  terms$Lambdat <- sparseMatrix(seq_len(sum(sizes)), seq_len(sum(sizes)), x = 1)
  deviance <- mkLmerDevfun(model$fr, model$X, terms)
  best <- optimizeLmer(deviance, optimizer = "nloptwrap", calc.derivs = FALSE)
  c(best$par^2, 1) * sigma(mkMerMod(environment(deviance), best, terms, model$fr))^2
}
seconds <- replicate(3, system.time(variances <<- fit())[["elapsed"]])
cat(min(seconds), format(variances, digits = 12), "\\n")
"""

_OPENMX = """
suppressMessages(library(OpenMx))
mxOption(NULL, "Number of Threads", 1)
d <- read.csv(commandArgs(TRUE)[1])
covariates <- commandArgs(TRUE)[2] == "True"
paths <- lapply(c("a", "c", "e"), function(name) mxMatrix("Full", 1, 1, TRUE, 0.6, name = name))
slopes <- mxMatrix("Full", 1, if (covariates) 3 else 1, TRUE, 0, name = "b")
labels <- if (covariates) c(NA, "data.age", "data.male") else NA
group <- function(name, r) mxModel(
  name, mxData(d[d$zygosity == name, c("y1", "y2", "age", "male")], "raw"),
  mxMatrix("Full", length(labels), 2, FALSE, 1, labels = rep(labels, 2), name = "X"),
  mxMatrix("Symm", 2, 2, FALSE, c(1, r, 1), name = "A"), mxMatrix("Unit", 2, 2, name = "C"),
  mxMatrix("Iden", 2, name = "E"), mxAlgebra(twins.b %*% X, name = "M"),
  mxAlgebra(twins.a^2 %x% A + twins.c^2 %x% C + twins.e^2 %x% E, name = "V"),
  mxExpectationNormal("V", "M", c("y1", "y2")), mxFitFunctionML())
model <- mxModel("twins", paths, slopes, group("MZ", 1), group("DZ", 0.5),
                 mxFitFunctionMultigroup(c("MZ", "DZ")))
seconds <- replicate(3, system.time(fit <<- mxRun(model, silent = TRUE))[["elapsed"]])
cat(min(seconds), format(coef(fit)[1:3]^2, digits = 12), "\\n")
"""

_GLIMIX = """
import sys, time
import numpy as np
from glimix_core.lmm import LMM
from numpy_sugar.linalg import economic_qs

y, x, kernel = np.load(sys.argv[1]).values()
start = time.perf_counter()
model = LMM(y, x, economic_qs(kernel), restricted=True)
model.fit(verbose=False)
print(time.perf_counter() - start, model.v0, model.v1)
"""


def _root(pedigree: Pedigree, individual: np.ndarray) -> Any:
    """Each record's row of the Cholesky factor of A, which has an entry for each ancestor."""
    size, parents = len(pedigree), np.r_[pedigree.father, pedigree.mother]
    known = np.flatnonzero(parents >= 0)
    entries = np.full(len(known), 0.5), (known % size, parents[known])
    halves = scipy.sparse.csr_array(entries, shape=(size, size))
    flow = step = scipy.sparse.eye_array(size, format="csr")[individual]
    while (step := step @ halves).nnz:
        flow = flow + step
    return flow * np.sqrt(np.asarray(pedigree.mendelian_variances()))


def lme4(
    y: np.ndarray, x: np.ndarray, pedigree: Pedigree, individual: np.ndarray, group: Any
) -> Answer | None:
    """With the pedigree put in through the sparse Cholesky factor of A; the best of three runs.

    The factor keeps the ancestors. That of the recorded animals alone, which pedigreemm uses, is
    far denser, and makes lme4 some hundred times slower on the milk data.
    """
    if not has_r_package("lme4"):
        return None
    group = 0 * individual if group is None else group
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "records"), np.c_[y, individual + 1, group])
        np.savetxt(Path(folder, "x"), x)
        scipy.io.mmwrite(
            Path(folder, "root.mtx"), _root(pedigree, individual).T, symmetry="general"
        )
        seconds, *variances = run_r(_LME4, folder)
    return Answer(seconds, variances)


def gemma(y: np.ndarray, x: np.ndarray, kernel: np.ndarray) -> Answer | None:
    """The null model of an association scan, with one marker. The time is that in GEMMA's log."""
    if not shutil.which("gemma"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, values in ("y", y), ("x", x), ("k", kernel):
            np.savetxt(Path(folder, name), values, "%.10g")
        marker = np.random.default_rng(0).integers(3, size=len(y))
        Path(folder, "g").write_text(f"m, A, T, {', '.join(map(str, marker))}\n")
        command = ["gemma", "-g", "g", "-p", "y", "-c", "x", "-k", "k", "-lmm", "1"]
        run = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
        whole = timed(run, 1)[0]
        log = Path(folder, "output", "result.log.txt").read_text()
    minutes = re.findall(r"time on (?:eigen-decomposition|calculating UtX) = (\S+)", log)
    variances = re.findall(r"## v[ge] estimate in the null model = (\S+)", log)
    return Answer(60 * sum(map(float, minutes)), list(map(float, variances)), whole)


def openmx(twins: pd.DataFrame, covariates: bool) -> Answer | None:
    """The ACE model, from twins in consecutive rows. The best of three runs of a built model."""
    if not has_r_package("OpenMx"):
        return None
    pairs = twins[::2].assign(y1=twins["y"][::2], y2=twins["y"].to_numpy()[1::2])
    with tempfile.TemporaryDirectory() as folder:
        pairs.to_csv(path := Path(folder, "pairs.csv"), index=False)
        seconds, *variances = run_r(_OPENMX, path, covariates)
    return Answer(seconds, variances)


def glimix(y: np.ndarray, x: np.ndarray, kernel: np.ndarray) -> Answer | None:
    """With its own eigendecomposition."""
    if not (python := peer_python("glimix_core")):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savez(given := Path(folder, "given.npz"), y, x, kernel)
        printed = subprocess.check_output([python, "-c", _GLIMIX, given], text=True)
    seconds, *variances = map(float, printed.split())
    return Answer(seconds, variances)
