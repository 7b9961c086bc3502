# lme4's point estimate for the large job: Rscript glmer.R SAMPLE. It prints the fit's seconds.
suppressMessages(library(lme4))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
taken <- system.time(glmer(y ~ x + z + kind + (1 | area), rows, binomial))
cat(taken[["elapsed"]], "\n")
