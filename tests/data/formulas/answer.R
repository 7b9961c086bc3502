# For each formula in formulas.txt, the rank of R's model matrix, and what it makes of a probe:
# the first fitted values of a least-squares fit. Equal spans give equal answers.
# A second answer, if it differs, is with a column for every level of every factor.
library(splines)
rows <- read.csv("rows.csv", stringsAsFactors = TRUE)
answer <- function(columns) {
  parts <- svd(sweep(columns, 2, pmax(sqrt(colSums(columns^2)), 1e-300), "/"))
  basis <- parts$u[, parts$d > 1e-9, drop = FALSE]
  c(ncol(basis), sprintf("%.6f", (basis %*% crossprod(basis, rows$probe))[1:3]))
}
for (text in readLines("formulas.txt")) {
  formula <- as.formula(paste("~", text))
  frame <- model.frame(formula, rows)
  usual <- answer(model.matrix(formula, frame))
  for (name in names(Filter(is.logical, frame))) frame[[name]] <- factor(frame[[name]])
  indicators <- lapply(Filter(is.factor, frame), contrasts, contrasts = FALSE)
  full <- answer(model.matrix(formula, frame, if (length(indicators)) indicators))
  cat(usual, if (full[1] != usual[1]) full, "\n")
}
