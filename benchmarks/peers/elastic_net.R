# PrediXcan's model: cv.glmnet with alpha 0.5, trained without each fold in turn, and then on all.
# Usage: Rscript elastic_net.R FILE SAMPLES COVARIATES. The file has doubles, column after column:
# the folds, the expression, the covariates and the markers. Prints the held-out R-squared of what
# the covariates leave, and the seconds in cv.glmnet.
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
n <- as.integer(given[2])
known <- 2 + seq_len(as.integer(given[3]))
columns <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), n)
folds <- columns[, 1]
covariates <- cbind(1, columns[, known])
both <- columns[, -c(1, known)]
set.seed(1)
seconds <- errors <- total <- 0
for (fold in c(unique(folds), 0)) {
  held <- folds == fold
  left <- both - covariates %*% qr.solve(covariates[!held, ], both[!held, ])
  x <- left[!held, -1]
  seconds <- seconds + system.time(
    fit <- cv.glmnet(x, left[!held, 1], alpha = 0.5, nlambda = 15), gcFirst = FALSE
  )[["elapsed"]]
  if (any(held)) {
    errors <- errors + sum((left[held, 1] - predict(fit, left[held, -1], s = "lambda.min"))^2)
    total <- total + sum(left[held, 1]^2)
  }
}
cat(1 - errors / total, seconds, "\n")
