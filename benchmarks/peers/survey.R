# The design-based analysis of an NHIS file: Rscript survey.R FILE
suppressMessages(library(survey))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
rows$limited <- as.numeric(rows$LA1AR == 1)
design <- svydesign(~PPSU, strata = ~PSTRAT, weights = ~WTFA, data = rows, nest = TRUE)
result <- svyby(~limited, ~domain, subset(design, LA1AR != 3), svymean)
write.csv(result, row.names = FALSE)
