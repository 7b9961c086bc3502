# One chain of a JAGS model: Rscript jags.R MODEL DATA.R SEED ITERATIONS THIN OUT.csv
# Writes the draws of p, and prints the seconds spent sampling after warm-up.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = as.integer(arguments[3]))
model <- jags.model(arguments[1], dget(arguments[2]), start, n.adapt = 1000, quiet = TRUE)
update(model, 2000, progress.bar = "none")
seconds <- system.time(
  draws <- coda.samples(model, "p", as.integer(arguments[4]), thin = as.integer(arguments[5]),
                        progress.bar = "none")
)[["elapsed"]]
write.csv(as.matrix(draws), arguments[6], row.names = FALSE)
cat(seconds)
