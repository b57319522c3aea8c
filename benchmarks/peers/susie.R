# Credible sets from susieR with its defaults: a line for each, with its trait and then its markers.
# Usage: Rscript susie.R GENOTYPES TRAITS SETS, where both tables have a row for each sample.
files <- commandArgs(trailingOnly = TRUE)
x <- as.matrix(read.table(files[1])) * 1.0
y <- as.matrix(read.table(files[2]))
invisible(loadNamespace("susieR"))
lines <- character()
seconds <- system.time(for (trait in seq_len(ncol(y))) {
  for (set in suppressMessages(susieR::susie(x, y[, trait]))$sets$cs) {
    lines <- c(lines, paste(c(trait, set) - 1, collapse = " "))
  }
})[["elapsed"]]
writeLines(lines, files[3])
cat(seconds, "\n")
