# The peer: glmnet at its defaults. Matrices are tab-separated, with samples in rows.
#   paths X Y         seconds per path, over the columns of Y
#   cv X              seconds per cv.glmnet of one column of X on the others
#   predict X Y TEST  each column's error on the rows listed in TEST, at lambda.min and lambda.1se
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
read <- function(path) as.matrix(read.delim(path, check.names = FALSE))
each <- function(count, f) {
  f(1)
  cat(system.time(for (j in seq_len(count)) f(j))[["elapsed"]] / count)
}
set.seed(1)
x <- read(given[2])
if (given[1] == "cv") each(40, function(j) cv.glmnet(x[, -j], x[, j]))
if (given[1] != "cv") y <- read(given[3])
if (given[1] == "paths") each(ncol(y), function(j) glmnet(x, y[, j]))
if (given[1] == "predict") {
  test <- scan(given[4], quiet = TRUE)
  for (j in seq_len(ncol(y))) {
    fit <- cv.glmnet(x[-test, ], y[-test, j])
    predicted <- predict(fit, x[test, ], s = c(fit$lambda.min, fit$lambda.1se))
    cat(colMeans((y[test, j] - predicted)^2), "\n")
  }
}
