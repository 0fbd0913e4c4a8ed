# Rscript openmx.R, run in this folder, writes openmx.json: OpenMx's standard errors for four twin
# models. It reads the data from the folder in FAMLIB_REFERENCE_DATA.
#
# OpenMx takes second differences of the likelihood. With its default step, 1e-7, rounding moves a
# standard error by up to 1%. Steps from 1e-6 to 1e-4 agree to four digits, so this uses 1e-5.
suppressMessages(library(OpenMx))
read <- function(name) read.csv(file.path(Sys.getenv("FAMLIB_REFERENCE_DATA"), paste0(name, ".csv")))

# One group of families: a column of `y` for each member, and the matrix that each variance multiplies.
group <- function(name, y, patterns, male = 0 * is.na(y)) {
  k <- ncol(y)
  members <- paste0("y", 1:k)
  sexes <- paste0("male", 1:k)
  data <- setNames(data.frame(y, male), c(members, sexes))[rowSums(!is.na(y)) > 0, ]
  matrices <- Map(function(m, name) mxMatrix("Full", k, k, FALSE, m, name = name), patterns, c("A", "B"))
  mxModel(name, mxData(data, "raw"), matrices, mxMatrix("Iden", k, name = "E"),
    mxMatrix("Full", 1, k, FALSE, 0, labels = paste0("data.", sexes), name = "X"),
    mxAlgebra(all.mean + all.slope %x% X, name = "M"),
    mxAlgebra(all.v[1, 1] %x% A + all.v[1, 2] %x% B + all.v[1, 3] %x% E, name = "V"),
    mxExpectationNormal("V", "M", members), mxFitFunctionML())
}

errors <- function(mz, dz, y, slope = FALSE) {
  model <- mxModel("all", mz, dz, mxFitFunctionMultigroup(c("MZ", "DZ")),
    mxMatrix("Full", 1, 3, TRUE, var(c(y), na.rm = TRUE) / 3, name = "v"),
    mxMatrix("Full", 1, 1, TRUE, mean(y, na.rm = TRUE), name = "mean"),
    mxMatrix("Full", 1, 1, slope, 0, name = "slope"))
  fit <- mxRun(model, silent = TRUE)
  plan <- mxComputeSequence(list(
    mxComputeNumericDeriv(stepSize = 1e-5), mxComputeStandardError(), mxComputeReportDeriv()))
  unname(mxRun(mxModel(fit, plan), silent = TRUE)$output$standardErrors[1:3])
}

# The first two of k siblings are twins.
siblings <- function(k, twins, others) {
  m <- matrix(others, k, k)
  m[1:2, 1:2] <- twins
  diag(m) <- 1
  m
}

australian <- function(trait, factor, zyg, second) {
  d <- read("twinData")
  y <- factor * as.matrix(d[paste0(trait, 1:2)])
  errors(group("MZ", y[d$zyg == zyg[1], ], list(siblings(2, 1, 1), siblings(2, 1, 1))),
         group("DZ", y[d$zyg == zyg[2], ], list(siblings(2, 0.5, 1), siblings(2, second, 1))), y)
}

with_siblings <- function() {
  d <- subset(read("gff_twins_sibs"), !is.na(gff) & sex != "")
  members <- union(c("T1", "T2"), d$member)
  cell <- cbind(match(d$family, unique(d$family)), match(d$member, members))
  y <- matrix(NA_real_, max(cell[, 1]), length(members))
  male <- 0 * is.na(y)
  y[cell] <- d$gff
  male[cell] <- d$sex == "male"
  mz <- seq_len(nrow(y)) %in% cell[!is.na(d$mztwin) & d$mztwin > 0, 1]
  patterns <- function(r) list(siblings(ncol(y), r, 0.5), siblings(ncol(y), 1, 1))
  errors(group("MZ", y[mz, ], patterns(1), male[mz, ]),
         group("DZ", y[!mz, ], patterns(0.5), male[!mz, ]), y, slope = TRUE)
}

with_parents <- function() {
  d <- read("nuclear_twins")
  y <- as.matrix(d[c("Twin1", "Twin2", "Father", "Mother")])
  patterns <- function(r) {
    genes <- siblings(4, r, 0.5)
    genes[3, 4] <- genes[4, 3] <- 0
    list(genes, siblings(4, 1, 0))
  }
  errors(group("MZ", y[d$zyg == "mz", ], patterns(1)), group("DZ", y[d$zyg != "mz", ], patterns(0.5)), y)
}

jsonlite::write_json(list(
  version = as.character(packageVersion("OpenMx")),
  bmi = australian("bmi", 1, c(1, 3), second = 0.25),
  ht = australian("ht", 100, c(6, 8), second = 1),
  siblings = with_siblings(),
  parents = with_parents()
), "openmx.json", digits = I(8), auto_unbox = TRUE, pretty = TRUE)
