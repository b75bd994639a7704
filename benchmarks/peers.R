# Time one of R's survival models with its summary, for peers.py.
# Usage: Rscript peers.R PEER TABLE.csv ROUNDS
# Prints the median seconds, and the coefficient of x1.

suppressPackageStartupMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])

# R takes NA for an open end.
seen <- function(d) with(d, Surv(ifelse(left > 0, left, NA), ifelse(right < Inf, right, NA), type = "interval2"))

peers <- list(
  survreg = function(d) {
    fit <- survreg(y ~ x1 + x2, d)
    summary(fit)$table["x1", 1]
  },
  flexsurvspline = function(d) {
    fit <- flexsurv::flexsurvspline(y ~ x1 + x2, data = d, k = 3)
    fit$res["x1", "est"]
  },
  stpm2 = function(d) {
    fit <- stpm2(Surv(time1, time2, status, type = "interval") ~ x1 + x2, data = d, df = 4)
    coef(summary(fit))["x1", 1]
  },
  coxph = function(d) {
    fit <- coxph(Surv(left, right < Inf) ~ x1 + x2 + frailty(group, distribution = "gaussian"), d)
    summary(fit)$coefficients["x1", "coef"]
  },
  msm = function(d) {
    fit <- msm::msm(
      state ~ time, subject = id, data = d, covariates = ~ x1 + x2,
      qmatrix = rbind(c(0, 0.1, 0.1), c(0, 0, 0.1), c(0, 0, 0)),
      deathexact = 3, censor = 9, censor.states = c(1, 2), control = list(fnscale = nrow(d))
    )
    log(msm::hazard.msm(fit)$x1[1, "HR"])
  }
)

if (arguments[1] == "stpm2") suppressPackageStartupMessages(library(rstpm2))
if ("left" %in% names(rows)) {
  rows$y <- seen(rows)
  rows <- cbind(rows, unclass(rows$y))
  rows$time2 <- ifelse(rows$status == 3, rows$time2, rows$time1)
}
peer <- peers[[arguments[1]]]
# The first call loads and compiles code.
invisible(try(peer(head(rows, 400)), silent = TRUE))
seconds <- numeric(as.integer(arguments[3]))
for (turn in seq_along(seconds)) {
  start <- Sys.time()
  coefficient <- peer(rows)
  seconds[turn] <- difftime(Sys.time(), start, units = "secs")
}
cat("\n", median(seconds), coefficient, "\n")
