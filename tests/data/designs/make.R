# Makes this folder's made-up samples, and what R's survey package says of them.
# Run it here, with survey 4.5 or later, which centres a lone cluster as we do: Rscript make.R
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust", survey.replicates.mse = TRUE)
set.seed(16)

# Three stages: clusters, blocks and rows. Stratum 4 is one certain cluster; stratum 5 is two.
drawn <- c(4, 4, 2, 1, 2)
rows <- expand.grid(row = 1:3, block = 1:2, cluster = 1:4, stratum = 1:5)
rows <- rows[rows$cluster <= drawn[rows$stratum], ]
rows$psu <- 10 * rows$stratum + rows$cluster
rows$ssu <- 10 * rows$psu + rows$block
rows$id <- seq_len(nrow(rows))
rows$region <- c(1, 1, 2, 2, 3)[rows$stratum]
rows$urban <- c(0, 1, 0, 1, 0)[rows$stratum]
rows$psus <- c(6, 20, 5, 1, 2)[rows$stratum]
rows$psu_fraction <- drawn[rows$stratum] / rows$psus
rows$blocks <- 2 + rows$cluster
rows$units <- 4 + rows$block
rows$stratum_size <- c(40, 200, 12, 9, 30)[rows$stratum]
rows$w <- round(runif(nrow(rows), 0.9, 1.1) * rows$blocks / 2 * rows$units / 3 / rows$psu_fraction, 3)
rows$even <- rows$stratum_size / (6 * drawn[rows$stratum])
rows$x <- round(50 + 6 * rnorm(60)[rows$psu] + 8 * rnorm(nrow(rows)), 1)
rows$y <- as.integer(rows$x > 50)
rows$g <- ifelse(runif(nrow(rows)) < 0.4, "a", "b")
rows$pair <- (match(rows$psu, unique(rows$psu)) + 1) %/% 2
paired <- rows[rows$pair <= 6, ]
several <- rows[rows$stratum != 4, ]

figures <- function(name, design) {
  do.call(rbind, lapply(c("a", "b", "all"), function(domain) {
    part <- if (domain == "all") design else subset(design, g == domain)
    found <- list(svymean(~y, part), svymean(~x, part), svytotal(~x, part))
    data.frame(
      design = name, domain = domain, quantity = c("p", "mu", "total"),
      estimate = sapply(found, coef), se = sapply(found, SE), df = degf(part)
    )
  }))
}
staged <- function(ids, fpc, weights = ~w) {
  svydesign(ids, strata = ~stratum, fpc = fpc, weights = weights, data = rows)
}
results <- list(
  figures("no fpc", staged(~psu, NULL)),
  figures("rows", staged(~1, ~stratum_size, ~even)),
  figures("one stage", staged(~psu, ~psus)),
  figures("fraction", staged(~psu, ~psu_fraction)),
  figures("two stages", staged(~ psu + ssu, ~ psus + blocks)),
  figures("three stages", staged(~ psu + ssu + id, ~ psus + blocks + units))
)

halves <- svydesign(~psu, strata = ~pair, weights = ~w, data = paired)
strata <- svydesign(~psu, strata = ~stratum, weights = ~w, data = several)
replicated <- list(
  brr = as.svrepdesign(halves, "BRR"),
  fay = as.svrepdesign(halves, "Fay", fay.rho = 0.3),
  jk1 = as.svrepdesign(svydesign(~psu, weights = ~w, data = rows), "JK1"),
  jkn = as.svrepdesign(strata, "JKn"),
  bootstrap = as.svrepdesign(strata, "subbootstrap", replicates = 20)
)
# Successive differences, on made-up multipliers of which some are negative.
replicated$sdr <- suppressWarnings(svrepdesign(
  data = rows, weights = ~w, type = "successive-difference",
  repweights = round(rows$w * (1 + 0.7 * matrix(rnorm(8 * nrow(rows)), ncol = 8)), 3)
))
for (method in names(replicated)) {
  design <- replicated[[method]]
  results[[method]] <- figures(method, design)
  weights <- signif(weights(design, "analysis"), 9)
  colnames(weights) <- paste0("w", seq_len(ncol(weights)))
  table <- cbind(design$variables[c("y", "x", "g", "w")], weights)
  write.csv(table, paste0(method, ".csv"), row.names = FALSE)
}
write.csv(rows[setdiff(names(rows), c("row", "block", "cluster", "pair"))], "stages.csv", row.names = FALSE)
write.csv(do.call(rbind, results), "expected.csv", row.names = FALSE)
