# The analysis by region of a RECS file with Fay's replicates: Rscript replicates.R FILE
suppressMessages(library(survey))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
rows$cooled <- as.numeric(as.logical(rows$ACUsed))
design <- svrepdesign(data = rows, weights = ~NWEIGHT, repweights = "BRRWT[0-9]+", type = "Fay",
                      rho = 0.5, mse = TRUE)
write.csv(svyby(~cooled, ~Region, design, svymean), row.names = FALSE)
